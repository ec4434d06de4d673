import { Option } from 'commander';
import { quoted } from '../event/errors.js';
import { DEFAULT_TENANT } from '../event/event.js';
import { ALIASES, badFilter, DETAILS_PATH, type Filter, Parameters } from '../event/query/filter.js';
import { PARAMETER_HELP } from '../event/query/filter-help.js';
import { parseTenant } from '../event/identifiers.js';
import { listLogs } from '../log/verify/signed-tree.js';
import type { AuditRepository } from '../repository/audit.repository.js';
import type { AuditCommand } from './audit-command.js';

const flagOf = (name: string): string => `--${name.replace(/_|(?=[A-Z])/g, '-').toLowerCase()}`;
const spellings = (name: string): string[] => (name === DETAILS_PATH ? [] : [name, ...(ALIASES[name] ?? [])]);

/** The parser of a flag that may be given several times. */
export const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, text];

export function withTenantFlag(command: AuditCommand): AuditCommand {
  return command.option('--tenant <name>', 'which log', parseTenant, DEFAULT_TENANT);
}

export interface TenantFlags {
  tenant: string;
  allTenants?: boolean;
}

/** For a command that has `--tenant`. */
export function withAllTenantsFlag(
  command: AuditCommand,
  description = "read every tenant's log",
): AuditCommand {
  return command.addOption(new Option('--all-tenants', description).conflicts('tenant'));
}

/** The logs that `--tenant` or `--all-tenants` names, sorted. */
export async function tenantsOf(repository: AuditRepository, flags: TenantFlags): Promise<string[]> {
  return flags.allTenants ? listLogs(repository) : [flags.tenant];
}

export function refuseAfterSeq({ allTenants }: TenantFlags, { after_seq }: Filter): void {
  if (allTenants && after_seq !== undefined)
    badFilter("--after-seq is a position in one tenant's log, so it does not go with --all-tenants");
}

/** Adds the HTTP parameters as flags. Their other spellings work too, but stay out of the help. */
export function withFilterFlags(command: AuditCommand, names: string[]): AuditCommand {
  for (const name of names) {
    if (name === DETAILS_PATH)
      command.option(
        '--details <path=value>',
        'A value in details, compared as text. Also --details.PATH VALUE.',
        repeated,
      );
    for (const spelling of spellings(name)) {
      const value = PARAMETER_HELP[name]?.type === 'boolean' ? '[true|false]' : '<value>';
      const option = new Option(
        `${spelling === 'q' ? '-q, ' : ''}${flagOf(spelling)} ${value}`,
        PARAMETER_HELP[name]?.description.replaceAll('`', ''),
      );
      option.argParser(repeated).hideHelp(spelling !== name && spelling !== 'skip');
      command.addOption(option);
    }
  }
  return withTenantFlag(command);
}

/** Commander knows only fixed flags, so `--details.PATH VALUE` becomes `--details PATH=VALUE`. */
export function respellDetails(argv: string[]): string[] {
  const [left, respelled] = [[...argv], [] as string[]];
  for (let argument = left.shift(); argument !== undefined; argument = left.shift()) {
    const pair = /^--details\.(.*)$/s.exec(argument)?.[1];
    if (pair === undefined) respelled.push(argument);
    else respelled.push(`--details=${pair.includes('=') ? pair : [pair, ...left.splice(0, 1)].join('=')}`);
  }
  return respelled;
}

function detailsOf(command: AuditCommand): Record<string, string[]> {
  const details: Record<string, string[]> = {};
  for (const pair of (command.getOptionValue('details') ?? []) as string[]) {
    const [, path, value = ''] =
      /^([^=]*)=(.*)$/s.exec(pair) ?? badFilter(`--details takes PATH=VALUE, not ${quoted(pair)}`);
    (details[`details.${path}`] ??= []).push(value);
  }
  return details;
}

export function parametersOf(command: AuditCommand, names: string[]): Parameters {
  const valueOf = (spelling: string): unknown =>
    command.getOptionValue(new Option(flagOf(spelling)).attributeName());
  const given = names.flatMap(spellings).map((spelling) => [spelling, valueOf(spelling)] as const);
  const flags = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  return new Parameters({ ...flags, ...detailsOf(command) }, names);
}
