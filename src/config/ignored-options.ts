import { quoted } from '../event/errors.js';
import { isObject } from '../event/event.js';
import type { AuditModuleAsyncOptions, AuditOptions, AuditRule } from './module-options.js';

/** A test holds this to `AuditModuleOptions`. */
const OPTIONS = `
  db apiKey outboxSecret spoolBytes dataSource connection repository adminDb dataDir signingKey trustedKeys
  principal claims sessions requireTenant roleMap tenant guards mode queueSize writeTimeoutMs queryTimeoutMs
  rules requireCoverage ingest eventTypes strictEventTypes labels redact selfAccess viewer viewerFrameAncestors
  searchIndex entitlements capture logReads logStarts reviewInterval anonymousRefusalsPerMinute retentionDays
  minRetentionDays retentionInterval archive anchors anchorInterval verifyInterval sleepAfter webhookAllowHosts
  webhookTimeoutMs path swagger imports`
  .trim()
  .split(/\s+/);

const BESIDE_FACTORY: (keyof AuditModuleAsyncOptions)[] = [
  'imports',
  'inject',
  'useFactory',
  'guards',
  'path',
  'swagger',
];
const CAPTURE: (keyof NonNullable<AuditOptions['capture']>)[] = ['successful', 'failed', 'ip', 'userAgent'];
const RULE: (keyof AuditRule)[] = [
  'path',
  'methods',
  'event_type',
  'middleware',
  'intent',
  'signIn',
  'tenant',
];

const unknownIn = (given: object, known: string[]): string[] =>
  Object.entries(given).flatMap(([name, value]) =>
    value === undefined || known.includes(name) ? [] : quoted(name),
  );

function ignoredFields(option: string, given: unknown, known: string[]): string[] {
  if (given === undefined || given === null) return [];
  const takes = `It takes { ${known.join(', ')} }`;
  if (!isObject(given)) return [`The option ${option} is no object, and is ignored. ${takes}`];
  return unknownIn(given, known).map(
    (name) => `The option ${option} has no field ${name}, which is ignored. ${takes}`,
  );
}

/**
 * A warning for each option that nothing reads. A misspelt `redact` would let secrets into the log for good, and
 * TypeScript does not check the names that a factory returns. They are not refused, as released programs may have them.
 */
export function ignoredOptions(options: AuditOptions): string[] {
  const { redact, capture, rules } = options;
  return [
    ...unknownIn(options, OPTIONS).map(
      (name) => `AuditModule has no option ${name}, which is ignored. Mend its spelling, or remove it`,
    ),
    ...(Array.isArray(redact) ? [] : ignoredFields('redact', redact, ['keys', 'except'])),
    ...ignoredFields('capture', capture, CAPTURE),
    ...(Array.isArray(rules) ? rules : []).flatMap((rule, at) => ignoredFields(`rules[${at}]`, rule, RULE)),
  ];
}

/** Likewise for what is given to `forRootAsync` itself, where a misspelt `guards` would leave the routes without them. */
export function ignoredBesideFactory(options: object): string[] {
  return unknownIn(options, BESIDE_FACTORY).map(
    (name) =>
      `forRootAsync ignores the option ${name}. It takes ${BESIDE_FACTORY.join(', ')}. Return any other from useFactory`,
  );
}
