import { jest } from '@jest/globals';
import { RetentionJob } from '../../../src/features/retention/retention.job.js';
import { daysAgo } from '../../support/history.js';
import { openLog } from '../../support/open-log.js';
import { newStore } from '../../support/stores.js';

const FINISHED = 'Finished a purge of tenant default that was cut short, by removing 2 events';

test.each([
  ['none are due', 10, [FINISHED]],
  ['others are due', 100, [FINISHED, 'Purged 1 events of tenant default, older than 90 days']],
])(
  "the events that another purge left are not reported as the period's, where %s",
  async (_, age, expected) => {
    const { log, audit, said } = await openLog(await newStore(), { retentionDays: 90 });
    await daysAgo(age + 2, () => audit.recordMany([{ event_type: 'a' }, { event_type: 'b' }]));
    await daysAgo(age, () => audit.record({ event_type: 'c' }));
    // The first call only asks for the right to delete.
    const remove = jest.spyOn(log.repository, 'removeEvents');
    remove.mockResolvedValueOnce(undefined).mockRejectedValueOnce(new Error('cut short'));
    await expect(audit.purge({ olderThan: `${age + 1}d` })).rejects.toThrow('cut short');

    await log.jobs.runOnce(new RetentionJob(log));
    expect(said.filter((message) => /purge/i.test(message))).toEqual(expected);
    expect(await audit.count({ event_type: 'a,b' })).toBe(0);
  },
);
