export const REDACTED = '[REDACTED]';

export const API_KEY_PREFIX = 'annal_';

export interface RedactOptions {
  /** More key endings to redact, such as `ssn`. */
  keys?: string[];
  /** Whole keys to keep although they end in a secret word, such as `design_token`. */
  except?: string[];
}

/** What a copy asks about each value. `around` holds the containers that lead to it, outermost first. */
export interface RedactionRules {
  hidesMember(key: string, holder: object, around: readonly object[], value: unknown): boolean;
  hidesItem(at: number, items: readonly unknown[], around: readonly object[]): boolean;
  /** Well-formed text, without the secrets inside it. */
  clean(text: string): string;
  /** In place of `plainForm`, for the rules of an earlier release. */
  readonly formOf?: (value: object) => unknown;
}

export const NO_REDACTION: RedactionRules = {
  hidesMember: () => false,
  hidesItem: () => false,
  clean: (text) => text,
};

/** What the patterns ask about a name that they find in text. */
export interface NameJudge {
  isSecret(name: string): boolean;
  isSecretParameter(name: string, value: string): boolean;
  holdsSecret(text: string): boolean;
}

/** Removes one kind of secret from a text. */
export type TextStep = (text: string, names: NameJudge) => string;
