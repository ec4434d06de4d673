/** Like `Promise.all`, but nothing is still running when the caller retries, and the error is the first in order. */
export async function allEnded<T>(work: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
