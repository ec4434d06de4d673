import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { Option } from 'commander';
import type { AuditLog } from '../../audit-log.js';
import { AuditError, AuditInputError } from '../../event/errors.js';
import { DEFAULT_TENANT } from '../../event/event.js';
import { parseTenant } from '../../event/identifiers.js';
import { resume, type ResumeOptions } from '../../features/resume/index.js';
import { UNKNOWN_KEY_CAUSE } from '../../log/keys/identity.js';
import { findBadAnchors } from '../../log/verify/anchors/anchor-review.js';
import { COPY_CAUSE } from '../../log/verify/anchors/anchors.js';
import {
  explainLostRotation,
  findLostRotation,
  type LostRotation,
} from '../../log/verify/anchors/lost-rotation.js';
import type { LogProblem } from '../../log/verify/findings.js';
import { Ledger } from '../../log/verify/ledger.js';
import { listLogs } from '../../log/verify/signed-tree.js';
import { readSavedCheckpoint, type VerifyReport } from '../../log/verify/verifier.js';
import type { AuditCommand } from '../audit-command.js';
import { repeated, type TenantFlags, withTenantFlag } from '../filter-flags.js';
import { messages, type OutputFlags, print, type Row, say, withOutputFlags } from '../output.js';
import { confirm, EXIT, progress } from '../terminal.js';
import { verifyFiles } from './verify-files.js';
import { operator, withLog } from '../with-log.js';

interface VerifyFlags extends OutputFlags {
  tenant?: string;
  checkpoint?: string;
  file?: string[];
  key?: string[];
  ignoreAcknowledged?: boolean;
}

interface ResumeFlags extends OutputFlags, TenantFlags {
  reason: string;
  checkpoint?: string;
  yes?: boolean;
}

/** What the anchors of a copy, which has the same log id, make of a sound log. */
const CONTRADICTIONS = ['rolled_back', 'history_rewritten'];

type Found = LogProblem & { file?: string; tenant?: string };

const problemRow = ({ file, tenant, seq, last_seq, code, message, acknowledged }: Found): Row => ({
  ...(file && { file: basename(file) }),
  ...(tenant && { tenant }),
  position: last_seq === undefined ? seq : `${seq} to ${last_seq}`,
  code,
  ...(tenant && { acknowledged: acknowledged ? 'yes' : 'no' }),
  message,
});

const isAcknowledged = ({ problems, more_problems }: VerifyReport): boolean =>
  !more_problems && problems.every(({ acknowledged }) => acknowledged);

const readSaved = async (path: string | undefined) =>
  path === undefined ? undefined : readSavedCheckpoint(await readFile(path, 'utf8'));

/** A tenant that was wiped is known only to the anchors. */
const listKnownLogs = async (log: AuditLog): Promise<string[]> => [
  ...new Set([...(await listLogs(log.repository)), ...log.anchors.tenants]),
];

const isKnown = async ({ anchors, repository }: AuditLog, tenant: string): Promise<boolean> =>
  anchors.all(tenant).length > 0 ||
  (await repository.lastCommit(tenant)) !== undefined ||
  (await repository.findEvents(tenant, { where: [], limit: 1 })).length > 0;

/** A break in `default` acknowledges every untrusted anchor as forged, which would bury the losses that they show. */
async function confirmUntrustedLosses(log: AuditLog, yes: boolean | undefined): Promise<void> {
  await log.anchors.pin();
  const lost = await findLostRotation(log);
  if (!lost || lost.authentic || lost.tenants.length === 0) return;
  if (
    findBadAnchors(log.anchors, await Ledger.read(log.repository, log.identity, DEFAULT_TENANT)).length === 0
  )
    return;
  say(explainLostRotation(log, lost));
  await confirm(
    'Resuming now takes those anchors for forgeries, and records none of the losses that they claim.',
    yes,
  );
}

/** Resumes each log that contradicts the anchors, as after a restore. */
async function resumeAll(log: AuditLog, reason: string, options: ResumeOptions) {
  if (log.anchors.locations.length === 0) throw new AuditInputError('--all-tenants needs AUDIT_ANCHORS');
  const reports = [];
  for (const tenant of log.anchors.tenants) {
    if ((await log.anchors.compare(tenant))?.problem)
      reports.push({ tenant, ...(await resume(log, reason, { tenant, actor: operator() }, options)) });
  }
  if (reports.length > 0) return reports;
  const lost = await findLostRotation(log);
  if (lost) say(explainLostRotation(log, lost));
  throw new AuditError(409, 'not_damaged', 'No log contradicts the anchors that could be read');
}

/** Says which mistakes of an operator look like the damage that was found. */
async function explainDamage(log: AuditLog, { problems }: VerifyReport): Promise<LostRotation | undefined> {
  const lost = await findLostRotation(log);
  const { current, stored } = log.identity;
  if (lost) say(explainLostRotation(log, lost));
  else if (stored.keys.every(({ text }) => text !== current.text))
    say(
      `The store does not know the key ${current.name}+${current.id}, so nothing in it could be proved. Check first that this is its key. ${UNKNOWN_KEY_CAUSE}.`,
    );
  else if (log.anchors.locations.length > 0 && problems.some(({ code }) => CONTRADICTIONS.includes(code)))
    say(`${COPY_CAUSE}.`);
  return lost;
}

async function verifyStore(log: AuditLog, flags: VerifyFlags) {
  if (!log.identity.anchored) {
    messages.warn(
      'Trusting the key that the database names. Whoever can edit it could have signed everything anew: give --key, or set AUDIT_TRUSTED_KEYS',
    );
  }
  await log.anchors.pin();
  for (const location of log.anchors.locations) {
    if (!location.newest && !log.anchors.failing.read.has(location))
      messages.warn(`There is no anchor of this log in ${location.url}, so it cannot show a rollback`);
  }
  const saved = await readSaved(flags.checkpoint);
  if (saved && flags.tenant && saved.tenant !== flags.tenant)
    throw new AuditInputError(`That checkpoint is the tenant ${saved.tenant}'s`);
  // A mistyped or wiped tenant must not pass for a sound one.
  if (flags.tenant && flags.tenant !== DEFAULT_TENANT && !saved && !(await isKnown(log, flags.tenant)))
    await log.verifier.tree(flags.tenant);
  const all = flags.tenant
    ? [flags.tenant]
    : [DEFAULT_TENANT, ...(saved ? [saved.tenant] : []), ...(await listKnownLogs(log))];
  const total = {
    verified: true,
    checked: 0,
    problems: [] as (LogProblem & { tenant: string })[],
    more_problems: undefined as number | undefined,
    anchor_message: log.anchors.failing.read.size > 0 ? 'Some anchors could not be read' : undefined,
  };
  // Where altered columns make this fail, each tenant's own verification names them.
  const survey = flags.tenant ? undefined : await log.settings.survey().catch(() => undefined);
  for (const tenant of new Set(all)) {
    const checkpoint = tenant === saved?.tenant ? saved.note : undefined;
    const report = await log.verifier.verifyLog(tenant, {
      checkpoint,
      survey,
      onProgress: progress(`Verifying ${tenant}`),
    });
    total.verified &&= report.verified;
    total.checked += report.checked;
    total.problems.push(...report.problems.map((problem) => ({ tenant, ...problem })));
    if (report.more_problems) total.more_problems = (total.more_problems ?? 0) + report.more_problems;
  }
  const caveat = total.anchor_message ? ', but were NOT compared with every anchor' : '';
  if (total.verified) say(`All ${total.checked} events verify${caveat}.`);
  else say(`The log does NOT verify.${isAcknowledged(total) ? ' All of its damage is acknowledged.' : ''}`);
  return isAcknowledged(total) ? total : { ...total, lost_rotation: await explainDamage(log, total) };
}

async function runResume(flags: ResumeFlags): Promise<void> {
  const options = {
    checkpoint: (await readSaved(flags.checkpoint))?.note,
    onProgress: progress('Checking'),
    confirm: (events: number) =>
      confirm(
        `${events} signed events can no longer be proved, and will be set aside. Restoring a back-up may be better.`,
        flags.yes,
      ),
  };
  const report = await withLog<object>('write', async (log) => {
    if (flags.allTenants || flags.tenant === DEFAULT_TENANT) await confirmUntrustedLosses(log, flags.yes);
    if (flags.allTenants) return resumeAll(log, flags.reason, options);
    return resume(log, flags.reason, { tenant: flags.tenant, actor: operator() }, options);
  });
  print(report, flags);
  say('The log takes writes again. Verification will go on reporting the break.');
}

export function addVerifyCommands(program: AuditCommand): void {
  withOutputFlags(program.command('verify'))
    .description("check every tenant's log, or an exported file; exits 3 on tampering")
    .option('--tenant <name>', 'only this log', parseTenant)
    .option('--checkpoint <file>', 'a saved checkpoint that the log must still extend')
    .option('--ignore-acknowledged', 'exit 0 if a resume has acknowledged every problem')
    .addOption(
      new Option(
        '--file <export...>',
        'check these exports, archives or evidence instead, with no store: files, folders or s3://…',
      ).conflicts(['tenant', 'checkpoint', 'ignoreAcknowledged']),
    )
    .option('--key <verifier key>', 'trust this key and no other; may be repeated', repeated)
    .examples(
      'auditcli verify --checkpoint monday.checkpoint',
      'auditcli verify --file audit.jsonl --key "$(cat verifier.key)"',
    )
    .action(async (flags: VerifyFlags) => {
      const report =
        flags.file === undefined
          ? await withLog('read', (log) => verifyStore(log, flags), flags.key)
          : await verifyFiles(flags.file, flags.key);
      if (!report.verified && !(flags.ignoreAcknowledged && isAcknowledged(report)))
        process.exitCode = EXIT.tampering;
      else if ('anchor_message' in report && report.anchor_message) process.exitCode = EXIT.failed;
      print(report, flags, () => report.problems.map(problemRow));
    });

  withTenantFlag(program.command('checkpoint'))
    .description('print the latest signed checkpoint, to keep somewhere else')
    .examples('auditcli checkpoint > "$(date +%F).checkpoint"')
    .action(async ({ tenant }: { tenant: string }) => {
      process.stdout.write((await withLog('read', (log) => log.verifier.tree(tenant))).note);
    });

  withOutputFlags(withTenantFlag(program.command('resume')))
    .description('let a damaged log take writes again, and record the break for good')
    .requiredOption('--reason <text>', 'what happened; it is recorded, and can never be erased')
    .option('--checkpoint <file>', 'a saved checkpoint that shows a rollback')
    .addOption(
      new Option('--all-tenants', 'every log that contradicts the anchors').conflicts([
        'tenant',
        'checkpoint',
      ]),
    )
    .option('--yes', 'do not ask before setting signed events aside')
    .examples('auditcli resume --tenant acme --reason "rows deleted by a faulty migration"')
    .action(runResume);
}
