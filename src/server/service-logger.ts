import type { LoggerService } from '@nestjs/common';
import { destination, type Level, pino, stdTimeFunctions } from 'pino';
import { messageOf } from '../event/errors.js';
import { Redactor } from '../event/redaction.js';

const FRAMEWORK =
  /^(NestFactory|InstanceLoader|RoutesResolver|RouterExplorer|NestApplication|ExceptionHandler)$/;

/**
 * One JSON object a line, on standard error, without Nest's start-up chatter. A failure to start is reported
 * once, by the command line.
 */
export class ServiceLogger implements LoggerService {
  private readonly output;
  private readonly redactor = new Redactor();

  constructor(stream: { write(line: string): void } = destination({ dest: 2, sync: true })) {
    const formatters = { level: (level: string) => ({ level }) };
    this.output = pino({ timestamp: stdTimeFunctions.isoTime, formatters }, stream);
  }

  log(message: unknown, ...rest: unknown[]): void {
    this.write('info', message, rest.at(-1));
  }

  warn(message: unknown, ...rest: unknown[]): void {
    this.write('warn', message, rest.at(-1));
  }

  error(message: unknown, ...rest: unknown[]): void {
    this.write('error', message, rest.at(-1));
  }

  private write(level: Level, message: unknown, context: unknown): void {
    if (FRAMEWORK.test(String(context))) return;
    // A driver's error may quote a URL or a token.
    this.output[level]({ context, msg: this.redactor.clean(messageOf(message)) });
  }
}
