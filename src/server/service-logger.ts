import { ConsoleLogger } from '@nestjs/common';

const FRAMEWORK =
  /^(NestFactory|InstanceLoader|RoutesResolver|RouterExplorer|NestApplication|ExceptionHandler)$/;

/** Nest's logger without its start-up chatter. A failure to start is reported once, by the command line. */
export class ServiceLogger extends ConsoleLogger {
  override log(message: unknown, ...rest: unknown[]): void {
    if (!FRAMEWORK.test(String(rest.at(-1)))) super.log(message, ...rest);
  }

  override error(message: unknown, ...rest: unknown[]): void {
    if (!FRAMEWORK.test(String(rest.at(-1)))) super.error(message, ...rest);
  }
}
