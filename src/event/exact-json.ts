const MAY_LOSE_DIGITS = /[\d.]{16}|\d[eE][+-]?\d{3}/;

const significantDigits = (text: string): string =>
  /[1-9](?:\d*[1-9])?/.exec(text.replace(/e.*|\./gi, ''))?.[0] ?? '';

function survivesDouble(text: string): boolean {
  const value = Number(text);
  return Number.isFinite(value) && significantDigits(text) === significantDigits(String(value));
}

function closingQuote(text: string, from: number): number {
  for (let at = text.indexOf('"', from); ; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at;
  }
}

/**
 * `JSON.parse`, but a number whose digits do not survive a double becomes its decimal string.
 * The native parser does the work because it keeps `__proto__` as a key and takes any depth.
 */
export function parseExactJson(text: string): unknown {
  const parsed: unknown = JSON.parse(text);
  if (!MAY_LOSE_DIGITS.test(text)) return parsed;
  const token = /"|-?\d[\d.eE+-]*/g;
  let rewritten = '';
  let copied = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    if (match[0] === '"') {
      token.lastIndex = closingQuote(text, token.lastIndex) + 1;
    } else if (!survivesDouble(match[0])) {
      rewritten += `${text.slice(copied, match.index)}"${match[0]}"`;
      copied = token.lastIndex;
    }
  }
  return copied === 0 ? parsed : JSON.parse(rewritten + text.slice(copied));
}

/** Why JSON did not parse. The engine's own message quotes the input, which may hold a secret. */
export function jsonFault(error: unknown): string {
  const message = (error as Error).message;
  const position = /at position (\d+)/.exec(message)?.[1];
  if (position) return `not valid JSON at character ${position}`;
  return message.includes('end of JSON') ? 'not valid JSON: it ends too early' : 'not valid JSON';
}
