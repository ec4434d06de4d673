import { isObject } from '../../event/event.js';
import { jsonFault, parseExactJson } from '../../event/exact-json.js';
import { namesType } from './field-names.js';
import { countLines, type Found, MAX_RECORD_LENGTH, UnreadableFile } from './text-source.js';

/** Keys under which an export, or a page of an API, keeps its list. */
const LIST_KEY = /"(records|data|events|audit_?logs?|logs|items|entries|results|rows|value)"\s*:\s*$/i;

function parsed(text: string, line: number): Found {
  try {
    return { line, value: parseExactJson(text) };
  } catch (error) {
    return { line, fault: jsonFault(error) };
  }
}

function requireShort(text: string, line: number): void {
  if (text.length > MAX_RECORD_LENGTH)
    throw new UnreadableFile(`the record at line ${line} does not end within 16 MiB`);
}

/** The records in a value that was small enough to parse whole. */
function* unwrap(found: Found): Generator<Found> {
  const value = found.fault === undefined ? found.value : undefined;
  const isWrapper = isObject(value) && !Object.keys(value).some(namesType);
  const list = isWrapper
    ? Object.entries(value).find(([key, item]) => LIST_KEY.test(`"${key}":`) && Array.isArray(item))?.[1]
    : value;
  if (Array.isArray(list)) for (const item of list) yield { line: found.line, value: item };
  else yield found;
}

/** Line by line, so that one broken line does not hide the rest. */
async function* byLine(text: AsyncIterable<string>): AsyncGenerator<Found[]> {
  let [rest, line] = ['', 0];
  const read = (lines: string[]): Found[] =>
    lines.flatMap((each) =>
      ++line && /[^\s\ufeff]/.test(each) ? [...unwrap(parsed(each.trim(), line))] : [],
    );
  for await (const piece of text) {
    // A lone carriage return ends a line too, unless its line feed may be in the next piece.
    const lines = (rest + piece).split(/\r\n|\n|\r(?!$)/);
    rest = lines.pop() ?? '';
    requireShort(rest, line + lines.length + 1);
    yield read(lines);
  }
  yield read([rest]);
}

/** Cuts a stream of JSON values into records, without ever holding a whole list. Parsing checks each of them. */
class Splitter {
  private depth = 0;
  /** The depth inside the list being cut up; 0 outside one. */
  private listDepth = 0;
  private hadList = false;
  private inString = false;
  private isEscaped = false;
  private pending = '';
  private line = 1;

  constructor(private readonly wrapped: boolean) {}

  *take(text: string): Generator<Found> {
    const marks = /["\\[\]{},]/g;
    marks.lastIndex = this.isEscaped && text ? 1 : 0;
    this.isEscaped &&= !text;
    let start = 0;
    for (let match = marks.exec(text); match; match = marks.exec(text)) {
      const [mark] = match;
      const cut = (end: number): Found[] => {
        this.pending += text.slice(start, end);
        start = marks.lastIndex;
        return this.flush();
      };
      if (mark === '\\') this.isEscaped = ++marks.lastIndex > text.length;
      else if (mark === '"') this.inString = !this.inString;
      else if (this.inString) continue;
      else if (mark === '[' || mark === '{') {
        const opensList =
          mark === '[' &&
          this.listDepth === 0 &&
          this.isListAt(this.pending.slice(-40) + text.slice(Math.max(start, match.index - 40), match.index));
        this.depth++;
        if (!opensList) continue;
        const before = cut(match.index);
        if (this.depth === 1) yield* before;
        [this.listDepth, this.hadList] = [this.depth, this.depth > 1];
      } else if (this.listDepth > 0 && this.depth === this.listDepth) {
        yield* cut(match.index);
        if (mark !== ',') [this.depth, this.listDepth] = [this.depth - 1, 0];
      } else if (mark === ',') {
        if (this.depth === 0) yield* cut(match.index);
      } else if (--this.depth <= 0) {
        const whole = cut(marks.lastIndex);
        if (!this.hadList) yield* whole.flatMap((found) => [...unwrap(found)]);
        [this.depth, this.hadList] = [0, false];
      }
    }
    this.pending += text.slice(start);
    requireShort(this.pending, this.line);
  }

  end(): Found[] {
    if (this.depth === 0) return this.flush();
    return [{ line: this.line + countLines(this.pending), fault: 'the file ends in the middle of its JSON' }];
  }

  private isListAt(before: string): boolean {
    return this.depth === 0 || (this.depth === 1 && this.wrapped && !this.hadList && LIST_KEY.test(before));
  }

  private flush(): Found[] {
    const [text, record] = [this.pending, this.pending.trimStart()];
    const line = this.line + countLines(text.slice(0, text.length - record.length));
    [this.line, this.pending] = [this.line + countLines(text), ''];
    return record === '' ? [] : [parsed(record, line)];
  }
}

async function* bySplitting(text: AsyncIterable<string>, wrapped: boolean): AsyncGenerator<Found[]> {
  const splitter = new Splitter(wrapped);
  for await (const piece of text) yield [...splitter.take(piece)];
  yield splitter.end();
}

/** The records of JSON Lines, of an array, of an object that wraps one, or of several of those in a row. */
export function readJson(
  head: string,
  text: AsyncIterable<string>,
  isLines: boolean,
): AsyncGenerator<Found[]> {
  const [first = '', second = ''] = head.trimStart().split(/\s*[\r\n]+/, 2);
  const startsWhole = first.startsWith('{') && parsed(first, 1).fault === undefined;
  if (isLines || startsWhole || (first.startsWith('{"') && second.startsWith('{') && !/[[,]$/.test(first)))
    return byLine(text);
  return bySplitting(text, !startsWithEvent(head));
}

/** An event may have a list of its own under one of those keys. If the first object is in view, it tells. */
function startsWithEvent(head: string): boolean {
  const first = parsed(head.slice(0, head.search(/^\}/m) + 1), 1);
  return first.fault === undefined && isObject(first.value) && Object.keys(first.value).some(namesType);
}
