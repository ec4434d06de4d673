/** Events under their days, in order. `Map.groupBy` is newer than the browsers that the viewer is built for. */
export function byDay<T extends { event_time: string }>(
  events: T[],
  dayOf: (time: string) => string,
): Map<string, T[]> {
  const days = new Map<string, T[]>();
  for (const event of events) {
    const day = dayOf(event.event_time);
    days.set(day, [...(days.get(day) ?? []), event]);
  }
  return days;
}
