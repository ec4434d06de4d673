import { Option } from 'commander';
import { hasCode, quoted } from '../event/errors.js';
import { parseDuration } from '../event/time.js';
import { Archive } from '../evidence/archive.js';
import type { MatchedActor } from '../features/erasure/erasure-plan.js';
import {
  type EraseReport,
  findSubjects,
  type Subject,
  type SubjectEvent,
  subjectEvents,
} from '../features/erasure/index.js';
import type { AuditCommand } from './audit-command.js';
import { tenantsOf, withAllTenantsFlag, withTenantFlag } from './filter-flags.js';
import { messages, print, printArray, say, withIndentFlag, withOutputFlags } from './output.js';
import type { ReadFlags } from './read.commands.js';
import { confirm, progress, reportFailure } from './terminal.js';
import { operator, tryToRecord, withLog } from './with-log.js';

interface PurgeFlags extends ReadFlags {
  olderThan: number;
  dryRun?: boolean;
  archive?: string;
}

interface EraseFlags extends ReadFlags {
  actor: string;
  reason: string;
  dryRun?: boolean;
  yes?: boolean;
}

async function runPurge(flags: PurgeFlags): Promise<void> {
  const { dryRun } = flags;
  const before = Date.now() - flags.olderThan;
  const archive = flags.archive === undefined ? undefined : new Archive(flags.archive);
  let purged = 0;
  await withLog(dryRun ? 'read' : 'write', async (log) => {
    for (const tenant of await tenantsOf(log.repository, flags)) {
      const by = { tenant, actor: operator() };
      const onProgress = progress(`Purging ${tenant}`);
      if ((await log.reader.size(tenant)) === 0) messages.warn(`The tenant ${tenant} has no events`);
      try {
        purged += await log.purger.purge({ before, dryRun, archive, by, onProgress });
      } catch (error) {
        reportFailure(error);
        // One damaged tenant does not keep the others from being purged. An archive that cannot be written does.
        if (hasCode(error, 'archive_failed')) break;
      }
    }
  }).finally(() => archive?.close());
  print(purged, flags);
  if (dryRun) say('A dry run: nothing was removed.');
  else if (archive && purged === 0) say('Nothing was purged, so no archive was written.');
}

const labelOf = ({ type, id, name, email }: MatchedActor): string =>
  [type, ...[id, name, email].flatMap((text) => (text === undefined ? [] : quoted(text)))].join(' ');

function sayWhom({ matched }: EraseReport): void {
  for (const actor of matched) say(`Matched ${labelOf(actor)}: the actor of ${actor.events} events`);
}

async function runErase({ actor, reason, tenant, dryRun, yes, ...flags }: EraseFlags): Promise<void> {
  const by = { tenant, actor: operator() };
  const report = await withLog(dryRun ? 'record' : 'write', async (log) => {
    if (dryRun || !yes) {
      const plan = await log.eraser.erase({ actor, reason, dryRun: true }, by);
      sayWhom(plan);
      if (dryRun) return plan;
      await confirm(
        `This erases ${plan.identifiers.join(', ')} for good: the actor of ${plan.actor} events, and the content of ${plan.content}.`,
        yes,
      );
    }
    return log.eraser.erase({ actor, reason, onProgress: progress('Erasing') }, by);
  });
  const { identifiers, names, records, unconfirmed, matched } = report;
  print(report, flags, () => [
    {
      ...report,
      identifiers: identifiers.join(', '),
      matched: matched.map(labelOf).join(', '),
      records: records.join(', '),
      unconfirmed: unconfirmed.join(', '),
      names: names.join(', '),
    },
  ]);
  if (dryRun) say('A dry run: nothing was erased.');
  if (report.unfinished > 0)
    say(`${report.unfinished} of these parts were left by an erasure that was cut short.`);
  if (report.webhooks === null) say("Webhooks' filters were not looked at: that needs the signing key.");
  if (unconfirmed.length > 0)
    messages.warn(
      `These ids may be this person's too, and are left alone: ${unconfirmed.map((id) => quoted(id)).join(', ')}. If one is, erase it with --actor`,
    );
  if (report.similar > 0)
    say(
      `${report.similar} events have this e-mail inside something longer, and were left alone. See them with --search.`,
    );
  if (report.named > 0)
    messages.warn(
      `${report.named} events keep a name that this person went by: ${report.names.map((name) => quoted(name)).join(', ')}. Look with --search, and if it means them, erase it with --actor`,
    );
  if (report.retained > 0)
    messages.warn(
      `${report.retained} events still name this person in a field that cannot be erased, or in somebody else's actor part`,
    );
}

function sayWhomIn({ tenant, matched, person, named }: Subject): void {
  for (const actor of matched)
    say(`Matched ${labelOf(actor)} in ${tenant}: the actor of ${actor.events} events`);
  const unconfirmed = [...person.traits.unconfirmed, ...(named > 0 ? person.names : [])];
  if (unconfirmed.length > 0)
    messages.warn(
      `In ${tenant}, these may mean this person too, and were not followed: ${unconfirmed.map((each) => quoted(each)).join(', ')}. If one does, give it as --actor`,
    );
}

async function runSubject(flags: ReadFlags & { actor: string }): Promise<void> {
  await withLog('record', async (log) => {
    const found: Subject[] = [];
    let unmatched: Subject | undefined;
    for await (const subject of findSubjects(log, await tenantsOf(log.repository, flags), flags.actor)) {
      sayWhomIn(subject);
      if (subject.ends.size > 0) found.push(subject);
      else if (subject.tenant === flags.tenant) unmatched = subject;
    }
    if (found.length > 1 && !flags.actor.includes('@'))
      messages.warn('An id or a name may mean somebody else in each tenant. Check who was matched');
    if (found.length === 0) say('No event matches this person.');
    // A mistyped name must not start a log.
    if (found.length === 0 && unmatched && (await log.writer.hasLog(flags.tenant))) found.push(unmatched);
    for (const { tenant, record } of found) {
      const reason = await tryToRecord(log, record, tenant);
      if (reason !== undefined)
        messages.warn(`This export is not recorded in the log of ${tenant}: ${reason}`);
    }
    async function* batches(): AsyncGenerator<SubjectEvent[]> {
      for (const subject of found) yield* subjectEvents(log.reader, subject);
    }
    await printArray(batches(), flags);
  });
}

export function addRemovalCommands(program: AuditCommand): void {
  withOutputFlags(withTenantFlag(program.command('purge')))
    .description('remove the oldest events, by when the log took them; prints how many')
    .requiredOption('--older-than <duration>', 'such as 90d or 2y', (text) =>
      parseDuration(text, '--older-than'),
    )
    .option('--dry-run', 'only count them')
    .option('--archive <file>', 'first write them to this new file, with proofs')
    .addOption(new Option('--all-tenants', "purge every tenant's log").conflicts('tenant'))
    .addHelpText('after', '\nA purge takes no filter: only the oldest events can go.')
    .examples('auditcli purge --older-than 2y --all-tenants --archive "$(date +%F).jsonl"')
    .action(runPurge);

  withOutputFlags(withTenantFlag(program.command('erase')))
    .description("erase a person: their events' actor, and the content of events that mention them")
    .requiredOption('--actor <who>', 'an id, name or e-mail')
    .requiredOption('--reason <text>', 'why; it is recorded')
    .option('--dry-run', 'only report what would go')
    .option('--yes', 'do not ask')
    .examples('auditcli erase --actor bob@example.org --reason "request 2026-114" --dry-run')
    .action(runErase);

  withIndentFlag(withAllTenantsFlag(withTenantFlag(program.command('subject'))))
    .description("print a person's events: those that erase would match, less what is about others")
    .requiredOption('--actor <who>', 'an id, name or e-mail')
    .examples('auditcli subject --actor bob@example.org --all-tenants > bob.json')
    .action(runSubject);
}
