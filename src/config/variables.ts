import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { AuditConfigError, messageOf } from '../event/errors.js';
import { isObject } from '../event/event.js';

/** Every setting, under the one name it has in the environment and in the YAML file. */
export const VARIABLES = [
  // Where the log is
  'DB_AUDIT',
  'DB',
  'DB_AUDIT_ADMIN',
  'AUDIT_DATA_DIR',
  'AUDIT_PATH',
  // A client of the service
  'AUDIT_API_KEY',
  'AUDIT_OUTBOX_SECRET',
  'AUDIT_SPOOL_BYTES',
  // Keys
  'AUDIT_SIGNING_KEY',
  'AUDIT_SIGNING_KEY_FILE',
  'AUDIT_TRUSTED_KEYS',
  // Writing
  'AUDIT_MODE',
  'AUDIT_LOG_CHANNEL_SIZE',
  'AUDIT_WRITE_TIMEOUT_MS',
  'AUDIT_QUERY_TIMEOUT_MS',
  'AUDIT_SEARCH_INDEX',
  // What is recorded
  'AUDIT_LOG_SUCCESSFUL',
  'AUDIT_LOG_FAILED',
  'AUDIT_LOG_IP_ADDRESS',
  'AUDIT_LOG_USER_AGENT',
  'AUDIT_LOG_READS',
  'AUDIT_LOG_STARTS',
  'AUDIT_REVIEW_INTERVAL',
  'AUDIT_EVENT_TYPES',
  'AUDIT_STRICT_EVENT_TYPES',
  'AUDIT_REDACT_KEYS',
  'AUDIT_REDACT_EXCEPT',
  // Access
  'AUDIT_INGEST',
  'AUDIT_SELF_ACCESS',
  'AUDIT_VIEWER',
  'AUDIT_VIEWER_FRAME_ANCESTORS',
  'AUDIT_ANONYMOUS_REFUSALS_PER_MINUTE',
  // Retention
  'AUDIT_LOG_RETENTION_DAYS',
  'AUDIT_MIN_RETENTION_DAYS',
  'AUDIT_RETENTION_INTERVAL',
  'AUDIT_ARCHIVE',
  // Anchors and background checks
  'AUDIT_ANCHORS',
  'AUDIT_ANCHOR_INTERVAL',
  'AUDIT_VERIFY_INTERVAL',
  'AUDIT_SLEEP_AFTER',
  // Webhooks
  'AUDIT_WEBHOOK_ALLOW_HOSTS',
  'AUDIT_WEBHOOK_TIMEOUT_MS',
  // The service
  'PORT',
  'HOST',
  'AUDIT_TRUST_PROXY',
  'AUDIT_SESSION_COOKIE',
  'AUDIT_FAILED_SIGN_INS_PER_MINUTE',
  'AUDIT_JWT_SECRET',
  'AUDIT_JWKS_URL',
  'AUDIT_JWT_ISSUER',
  'AUDIT_JWT_AUDIENCE',
  'AUDIT_JWT_ROLES_CLAIM',
  'AUDIT_JWT_TENANT_CLAIM',
  'AUDIT_JWT_REQUIRE_TENANT',
  'AUDIT_ROLE_MAP',
  'AUDIT_PUBLIC_URL',
  'AUDIT_OIDC_ISSUER',
  'AUDIT_OIDC_CLIENT_ID',
  'AUDIT_OIDC_CLIENT_SECRET',
  'AUDIT_OIDC_SCOPES',
  'AUDIT_OIDC_SESSION_LIFETIME',
] as const;

export type Variable = (typeof VARIABLES)[number];
export type Environment = Record<string, string | undefined>;

const isSet = (value: unknown): boolean => value !== undefined && value !== null && value !== '';

/** Two names for one setting: a source that has either hides both in the sources after it. */
const SIGNING_KEY: Variable[] = ['AUDIT_SIGNING_KEY', 'AUDIT_SIGNING_KEY_FILE'];

let processEnvFile: Environment = {};

/** Makes a `.env` file's variables this process's last source. The service and the command line do; a host does not. */
export function useEnvFile(envFile: Environment): void {
  processEnvFile = envFile;
}

/** Reads settings from an option, else the environment, the YAML file or `.env`, and collects every problem. */
export class Variables {
  private readonly problems: string[] = [];
  private readonly file = new Map<string, unknown>();

  constructor(
    private readonly environment: Environment = process.env,
    private readonly envFile: Environment = processEnvFile,
  ) {
    const path = [environment.AUDIT_CONFIG, envFile.AUDIT_CONFIG].find(isSet);
    if (path) this.load(path);
  }

  /** Reports a problem. The message must not repeat a value that may be secret. */
  problem(message: string): undefined {
    this.problems.push(message);
    return undefined;
  }

  /** Throws every problem found so far, at once. */
  check(): void {
    if (this.problems.length > 0) throw new AuditConfigError(this.problems);
  }

  /** The standard `AWS_*` variables. Credentials come whole from one source, never partly from each. */
  get aws(): Environment {
    const of = (source: Environment) =>
      Object.entries(source).filter(([name, value]) => name.startsWith('AWS_') && isSet(value));
    const hasKey = isSet(this.environment.AWS_ACCESS_KEY_ID);
    const fromEnvFile = of(this.envFile).filter(([name]) => !(hasKey && /KEY|TOKEN/.test(name)));
    return Object.fromEntries([...fromEnvFile, ...of(this.environment)]);
  }

  isInEnvironment(name: Variable): boolean {
    return isSet(this.environment[name]);
  }

  /** `convert` throws to refuse a value. `option` is `{ itsName: value }`, and wins if set. */
  read<T>(name: Variable, convert: (value: unknown) => T, option: object = {}): T | undefined {
    const [optionName, optionValue] = (Object.entries(option)[0] ?? []) as [string?, unknown?];
    const fromEnvFile = this.fromEnvFile(name);
    const value = [optionValue, this.environment[name], this.file.get(name), fromEnvFile].find(isSet);
    try {
      return value === undefined ? undefined : convert(value);
    } catch (error) {
      if (isSet(optionValue)) return this.problem(`option ${optionName}: ${messageOf(error)}`);
      return this.problem(`${name}: ${messageOf(error)}${isSet(fromEnvFile) ? ' (set in .env)' : ''}`);
    }
  }

  /** `read` for these options, which then takes an option by its name. */
  readerOf<Options>(options: Options) {
    return <T>(name: Variable, convert: (value: unknown) => T, option: keyof Options): T | undefined =>
      this.read(name, convert, { [option]: options[option] });
  }

  /** The value in `.env`, unless an earlier source has the setting. */
  private fromEnvFile(name: Variable): string | undefined {
    const names = SIGNING_KEY.includes(name) ? SIGNING_KEY : [name];
    const isHidden = names.some((other) => this.isInEnvironment(other) || isSet(this.file.get(other)));
    return isHidden ? undefined : this.envFile[name];
  }

  private load(path: string): void {
    let content: unknown;
    try {
      content = parse(readFileSync(path, 'utf8'), { logLevel: 'error' }) ?? {};
    } catch (error) {
      // The parser's message quotes the lines around the fault.
      const line = (error as { linePos?: [{ line: number }] }).linePos?.[0].line;
      return this.problem(
        `AUDIT_CONFIG: ${line ? `${path} is not valid YAML at line ${line}` : messageOf(error)}`,
      );
    }
    if (!isObject(content)) return this.problem(`AUDIT_CONFIG: ${path} must map setting names to values`);
    for (const [key, value] of Object.entries(content)) {
      if (VARIABLES.includes(key.toUpperCase() as Variable)) this.file.set(key.toUpperCase(), value);
      else
        this.problem(
          `AUDIT_CONFIG: ${path} has an unknown setting, ${key.slice(0, 40).replace(/[=:].*/s, '')}`,
        );
    }
  }
}

export function text(value: unknown): string {
  if (typeof value === 'string' || typeof value === 'number') return String(value).trim();
  throw new Error('must be text');
}

export function flag(value: unknown): boolean {
  const word = typeof value === 'boolean' ? String(value) : text(value).toLowerCase();
  if (['true', '1', 'yes', 'on'].includes(word)) return true;
  if (['false', '0', 'no', 'off'].includes(word)) return false;
  throw new Error('must be true or false');
}

export function list(value: unknown): string[] {
  return (Array.isArray(value) ? value.map(text) : text(value).split(/[\s,]+/)).filter(Boolean);
}

export function integer(min: number, max: number): (value: unknown) => number {
  return (value) => {
    const number = /^\d+$/.test(text(value)) ? Number(value) : NaN;
    if (number >= min && number <= max) return number;
    throw new Error(`must be a whole number from ${min} to ${max}`);
  };
}

export function choice<T extends string>(...allowed: T[]): (value: unknown) => T {
  return (value) => {
    const found = allowed.find((word) => word === text(value).toLowerCase());
    if (found) return found;
    throw new Error(`must be ${allowed.join(' or ')}`);
  };
}
