import { useState } from 'preact/hooks';
import { isStale } from '../api.js';
import { useAction, useOpener, useSession } from '../hooks.js';

/** Changes one setting of a polled list, at `path`, but only in the state that the reader saw it in. */
export function useEditor<T extends { etag: string }>(path: string, setting: T, onChange: () => void) {
  const { api } = useSession();
  // The setting as it was when the form opened: the list is polled, and may have a newer one.
  const [edited, setEdited] = useState<T>();
  const opener = useOpener(edited !== undefined);
  const changing = useAction();
  const call = (method: string, body?: object, subpath = ''): Promise<Response> =>
    api.change(path + subpath, { method, body, ifMatch: (edited ?? setting).etag }, onChange);
  const open = (): void => {
    // That takes away an earlier refusal.
    changing.run(() => Promise.resolve());
    setEdited(setting);
  };
  const save = async (changed: object): Promise<void> => {
    if (JSON.stringify(changed) === '{}') return;
    await call('PATCH', changed).catch((error: Error) => {
      if (!isStale(error)) throw error;
      // The form closes, and the refusal stands under the setting as it is now.
      changing.run(() => Promise.reject(error));
    });
  };
  return { edited, opener, changing, call, open, save, close: () => setEdited(undefined) };
}
