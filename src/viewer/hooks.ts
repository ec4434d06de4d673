import { createContext } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import { type Api, isRefusal, type Me, type Parameters, readSearch, searchText } from './api.js';

/** What is on screen. All of it is in the URL, so a link can be shared and Back works. */
export interface Navigation {
  at: Parameters;
  href(change: Parameters): string;
  go: (change: Parameters) => void;
  /** Corrects the address, and leaves no step for Back. */
  replace: (change: Parameters) => void;
}

const readUrl = (): Parameters => readSearch(location.search);

export function useNavigation(): Navigation {
  const [at, setAt] = useState(readUrl);
  useEffect(() => {
    const update = (): void => setAt(readUrl());
    addEventListener('popstate', update);
    return () => removeEventListener('popstate', update);
  }, []);
  const href = (change: Parameters): string => location.pathname + searchText({ ...readUrl(), ...change });
  const go = (change: Parameters): void => {
    if (href(change) !== location.pathname + location.search) history.pushState(null, '', href(change));
    setAt(readUrl());
  };
  const replace = (change: Parameters): void => {
    history.replaceState(null, '', href(change));
    setAt(readUrl());
  };
  return { at, href, go, replace };
}

export interface Session {
  api: Api;
  me: Me;
  navigation: Navigation;
  isLocalTime: boolean;
}

export const SessionContext = createContext<Session | undefined>(undefined);
export const useSession = (): Session => useContext(SessionContext) as Session;

export interface Loaded<T> {
  /** The last answer stays while the next loads, so that the page does not jump. */
  data?: T;
  error?: Error;
  isLoading: boolean;
  reload: () => void;
}

/** Loads again whenever `key` changes. An answer to an earlier key is dropped. */
export function useLoad<T>(key: unknown, load: (signal: AbortSignal) => Promise<T>): Loaded<T> {
  const [state, setState] = useState<{ data?: T; error?: Error; for?: string }>({});
  const [round, setRound] = useState(0);
  const wanted = JSON.stringify([key, round]);
  useEffect(() => {
    const stop = new AbortController();
    const finish = (outcome: { data?: T; error?: Error }): void => {
      if (!stop.signal.aborted) setState({ ...outcome, for: wanted });
    };
    load(stop.signal)
      .then((data) => finish({ data }))
      .catch((error: Error) => finish({ error }));
    return () => stop.abort();
  }, [wanted]);
  const isLoading = state.for !== wanted;
  return {
    data: state.data,
    error: isLoading ? undefined : state.error,
    isLoading,
    reload: () => setRound((last) => last + 1),
  };
}

/** Loads an answer of the API, and again whenever the path or the query changes. */
export function useJson<T>(path: string, query?: Parameters): Loaded<T> {
  const { api } = useSession();
  return useLoad([path, query], (signal) => api.json<T>(path, { query, signal }));
}

export const POLL = 3000;

/** Calls `run` after `delay` milliseconds, unless that is false. The wait starts anew whenever `inputs` change. */
export function useTimer(run: () => unknown, delay: number | false, inputs: unknown[]): void {
  useEffect(() => {
    if (delay === false) return;
    const timer = setTimeout(run, delay);
    return () => clearTimeout(timer);
  }, inputs);
}

/** The last answer outlasts a failure, so that open forms are not lost. */
export function useKept<T>(loaded: Loaded<T>): Loaded<T> {
  const last = useRef<{ data?: T; error?: Error }>({});
  if (!loaded.isLoading) last.current = { data: loaded.data ?? last.current.data, error: loaded.error };
  return { ...loaded, ...last.current };
}

/** Loads again every few seconds. */
export function usePolled<T>(path: string, query?: Parameters): Loaded<T> {
  const loaded = useJson<T>(path, query);
  const { isLoading, error, reload } = loaded;
  // Asking again after a refusal would record another each time.
  useTimer(reload, !isLoading && !isRefusal(error) && POLL, [isLoading, loaded.data, error]);
  return useKept(loaded);
}

export interface Current<T> extends Loaded<T> {
  /** The latest attempt failed, so `data` is the last answer that came. */
  isStale: boolean;
}

/**
 * Like `useLoad`, but also loads again in the background after `version` changes, `pause` milliseconds after the last
 * answer at the soonest. An outage then leaves that answer on screen, and loading is tried until it works.
 */
export function useCurrent<T>(
  key: unknown,
  version: unknown,
  pause: number,
  load: (signal: AbortSignal) => Promise<T>,
): Current<T> {
  const wanted = JSON.stringify(key);
  const started = useRef({ version, endedAt: 0 });
  const { data, error, isLoading, reload } = useLoad(wanted, (signal) => {
    const attempt = (started.current = { version, endedAt: 0 });
    return load(signal).finally(() => (attempt.endedAt = performance.now()));
  });
  const last = useRef<{ for?: string; data?: T; error?: Error }>({});
  if (!isLoading) {
    const isKept = error && !isRefusal(error) && last.current.for === wanted;
    last.current = { for: wanted, data: isKept ? last.current.data : data, error };
  }
  const isNewKey = last.current.for !== wanted;
  const failure = isNewKey ? undefined : last.current.error;
  const isStale = failure !== undefined && last.current.data !== undefined;
  const isDue = !isLoading && (isStale || (started.current.version !== version && !isRefusal(error)));
  const wait = started.current.endedAt + (error ? POLL : pause) - performance.now();
  useTimer(reload, isDue && wait, [isDue]);
  return {
    data: last.current.data,
    error: isStale ? undefined : failure,
    isLoading: isNewKey,
    isStale,
    reload,
  };
}

export interface Action<T> {
  run: (work: () => Promise<T>) => void;
  isBusy: boolean;
  result?: T;
  error?: Error;
}

/** Something that a button starts. */
export function useAction<T>(): Action<T> {
  const [state, setState] = useState<Omit<Action<T>, 'run'>>({ isBusy: false });
  const run = (work: () => Promise<T>): void => {
    if (state.isBusy) return;
    setState({ isBusy: true });
    work()
      .then((result) => setState({ isBusy: false, result }))
      .catch((error: Error) => setState({ isBusy: false, error }));
  };
  return { ...state, run };
}

/** A button that a form replaces while it is open, and that gets the focus back when the form closes. */
export function useOpener(isOpen: boolean) {
  const button = useRef<HTMLButtonElement>(null);
  const wasOpen = useRef(isOpen);
  useEffect(() => {
    if (wasOpen.current && !isOpen) button.current?.focus();
    wasOpen.current = isOpen;
  }, [isOpen]);
  return button;
}

/** A preference that this browser remembers. */
export function useStored(name: string, initial: string): [string, (value: string) => void] {
  const [value, setValue] = useState(localStorage.getItem(`annal ${name}`) ?? initial);
  return [
    value,
    (next) => {
      localStorage.setItem(`annal ${name}`, next);
      setValue(next);
    },
  ];
}
