import { jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { AuditModule, AuditService } from '../../../src/index.js';
import { Jobs } from '../../../src/runtime/jobs.js';
import { startGateway } from '../../client/service.js';
import { cleanUp, tempFolder } from '../../support/lifetime.js';
import { down } from './host.js';

afterEach(() => jest.restoreAllMocks());

test.each([
  ['it boots', (module) => module.init()],
  [
    'its first write',
    (module) => expect(module.get(AuditService).record({ event_type: 'x' })).rejects.toThrow(/502/),
  ],
])("a service's client starts its jobs once, and not before %s", async (_when, begin) => {
  const gateway = await startGateway();
  gateway.answer = down;
  const start = jest.spyOn(Jobs.prototype, 'start');
  const options = { db: gateway.url, apiKey: 'key', dataDir: tempFolder(), writeTimeoutMs: 3000 };
  const module = await Test.createTestingModule({ imports: [AuditModule.forRoot(options)] }).compile();
  module.useLogger(false);
  cleanUp(() => module.close());
  expect(start).not.toHaveBeenCalled();

  await begin(module);
  expect(start).toHaveBeenCalledTimes(3);
  await module.init();
  expect(start).toHaveBeenCalledTimes(3);
});
