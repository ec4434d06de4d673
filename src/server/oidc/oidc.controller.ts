import { Get, Inject, Post } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import { searchOf } from '../../access/admin-or-self.guard.js';
import type { AuditRequest } from '../../config/module-options.js';
import { AuditError } from '../../event/errors.js';
import { describeError } from '../../nest/audit-exception.filter.js';
import { HttpRequest } from '../../nest/parameters.js';
import { RETRY_AFTER_SECONDS } from '../../nest/platform/response-gate.js';
import { Reply, sendText, startResponse } from '../../nest/respond.js';
import { BrowserPages } from '../../nest/route-handler.js';
import { requireOwnPage } from '../cookies.js';
import { SignInLimiter } from '../sign-in-limiter.js';
import { newAttempt } from './identity-provider.js';
import { OidcSignIn } from './oidc-sign-in.js';
import { refusalPage } from './refusal-page.js';

const NOT_BEGUN_HERE = 'This sign-in was not begun in this browser, is used up, or took too long';

/** Only a query string is taken, so that a sign-in can lead nowhere but to the viewer. */
function queryOf(page: string): string {
  const query = new URLSearchParams(page).toString();
  return query && `?${query}`;
}

const redirect = (location: string, cookies: string[]): Reply =>
  new Reply((response) => void startResponse(response, 303, { location, 'set-cookie': cookies }).end());

@ApiExcludeController()
@BrowserPages()
export class OidcController {
  constructor(
    @Inject(OidcSignIn) private readonly oidc: OidcSignIn,
    @Inject(SignInLimiter) private readonly limiter: SignInLimiter,
  ) {}

  @Get('sign-in')
  async signIn(@HttpRequest() request: AuditRequest): Promise<Reply> {
    const search = searchOf(request);
    const attempt = { ...newAttempt(), page: queryOf(search.get('page') ?? '') };
    try {
      const url = await this.oidc.provider.authorizationUrl(attempt, search.has('again'));
      return redirect(url.href, this.oidc.cookies.setAttempt(request, attempt));
    } catch (error) {
      return this.refusal(error, attempt.page, []);
    }
  }

  @Get('callback')
  async callback(@HttpRequest() request: AuditRequest): Promise<Reply> {
    const { base, cookies, provider } = this.oidc;
    const answer = searchOf(request);
    const attempt = cookies.attempt(request, answer.get('state') ?? '');
    const [page, spent] = attempt ? [queryOf(attempt.page), [cookies.clearAttempt(attempt)]] : ['', []];
    try {
      if (!attempt) throw new AuditError(400, 'unknown_sign_in', NOT_BEGUN_HERE);
      const claims = await this.limiter.attempt(request.ip, answer.toString(), () =>
        provider.identify(answer, attempt),
      );
      const session = await this.oidc.admit(claims, request);
      this.limiter.accept(session);
      return redirect(`${base}/ui${page}`, [...spent, cookies.setSession(session)]);
    } catch (error) {
      return this.refusal(error, page, spent);
    }
  }

  @Post('sign-out')
  async signOut(@HttpRequest() request: AuditRequest): Promise<Reply> {
    requireOwnPage(request);
    await this.oidc.signOut(request);
    const headers = { 'set-cookie': this.oidc.cookies.setSession('') };
    return new Reply((response) => void startResponse(response, 204, headers).end());
  }

  private refusal(error: unknown, page: string, cookies: string[]): Reply {
    const { statusCode, code, message } = describeError(error);
    const hasNoRole = code === 'no_role';
    const query = new URLSearchParams({ page, ...(hasNoRole && { again: 'true' }) });
    const html = refusalPage({
      title: hasNoRole ? 'You have no access' : 'You are not signed in',
      message,
      action: {
        label: hasNoRole ? 'Use another account' : 'Try again',
        url: `${this.oidc.base}/oidc/sign-in?${query.toString()}`,
      },
      viewerUrl: `${this.oidc.base}/ui${page}`,
    });
    const headers = {
      'set-cookie': cookies,
      ...(statusCode === 503 && { 'retry-after': RETRY_AFTER_SECONDS }),
    };
    return new Reply((response) => sendText(response, html, 'text/html', statusCode, headers));
  }
}
