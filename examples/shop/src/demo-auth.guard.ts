import { type CanActivate, type ExecutionContext, Injectable, UnauthorizedException } from '@nestjs/common';
import type { AuditRequest, Principal } from 'nestjs-annal';

const USERS = new Map<unknown, Principal>([
  ['Bearer alice', { id: 1, name: 'alice', roles: ['admin'] }],
  ['Bearer bob', { id: 2, name: 'bob', roles: [] }],
]);

/** A stand-in for real authentication: a user's name is their token. */
@Injectable()
export class DemoAuthGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    const request = context.switchToHttp().getRequest<AuditRequest>();
    request.user = USERS.get(request.headers.authorization);
    if (!request.user) throw new UnauthorizedException();
    return true;
  }
}
