import type { AuditConfig } from '../config/audit-config.js';
import type { Derivations } from '../log/derived/derivations.js';
import type { LogFollower } from '../log/follow/log-follower.js';
import type { LogIdentity } from '../log/keys/identity.js';
import type { SignedRows } from '../log/keys/signed-rows.js';
import type { EventReader } from '../log/read/event-reader.js';
import type { Anchors } from '../log/verify/anchors/anchors.js';
import type { Verifier } from '../log/verify/verifier.js';
import type { LogWriter } from '../log/write/log-writer.js';
import type { Turns } from '../log/write/turns.js';
import type { AuditRepository } from '../repository/audit.repository.js';
import type { Clock } from '../runtime/clock.js';
import type { Jobs } from '../runtime/jobs.js';
import type { LogMessages } from '../runtime/messages.js';
import type { Settings } from '../settings/settings.js';

interface AllParts {
  config: AuditConfig;
  messages: LogMessages;
  clock: Clock;
  jobs: Jobs;
  repository: AuditRepository;
  identity: LogIdentity;
  signedRows: SignedRows;
  derived: Derivations;
  reader: EventReader;
  follower: LogFollower;
  anchors: Anchors;
  writer: LogWriter;
  turns: Turns;
  settings: Settings;
  verifier: Verifier;
}

/** Some parts of an open log. A service or a job names those that it uses, and can reach no others. */
export type LogParts<Name extends keyof AllParts> = Pick<AllParts, Name>;
