import { AuditUnavailableError } from '../event/errors.js';

/** In milliseconds. A smaller step is a correction. A larger one is believed once it has lasted an hour. */
export const CLOCK_TOLERANCE = 60_000;
const PROBATION = 3_600_000;

/** Whether a time is so far in the future that a wrong clock must have given it. */
export const isAhead = (time: number, now = Date.now()): boolean => time > now + CLOCK_TOLERANCE;

const readOffset = (): number => Date.now() - performance.now();
const isNear = (a: number, b: number): boolean => Math.abs(a - b) <= CLOCK_TOLERANCE;

/** Tells a jump of the wall clock from the passing of time, by the monotonic clock. */
export class Clock {
  /** The wall clock less the monotonic one. If it has stepped back since the process began, that may be a jump. */
  private believed = Math.max(readOffset(), performance.timeOrigin);
  private jump: { offset: number; at: number } | undefined;

  /** How many milliseconds the wall clock has lately jumped ahead; 0 if it has not, or has only come back. */
  get ahead(): number {
    const offset = readOffset();
    if (!isNear(offset, this.believed)) {
      if (!this.jump || !isNear(offset, this.jump.offset)) this.jump = { offset, at: performance.now() };
      if (performance.now() - this.jump.at < PROBATION) return Math.max(offset - this.believed, 0);
    }
    this.believed = offset;
    this.jump = undefined;
    return 0;
  }

  /** The time, for deciding what is old enough to remove. Throws a 503 while the wall clock is not believed. */
  nowForRemoval(): number {
    const now = Date.now();
    if (this.ahead === 0) return now;
    throw new AuditUnavailableError(
      "This machine's clock has jumped ahead, so nothing is purged by age until it is put right or has held for an hour",
      'clock_jumped',
    );
  }
}
