import { AuditConfigError } from '../event/errors.js';
import { Anchoring } from '../features/anchors/index.js';
import type { AuditCommand } from './audit-command.js';
import { type OutputFlags, print, say, withOutputFlags } from './output.js';
import { EXIT } from './terminal.js';
import { withLog } from './with-log.js';

export function addAnchorCommand(program: AuditCommand): void {
  withOutputFlags(program.command('anchor'))
    .description('publish the checkpoints of the logs that grew to the anchors now')
    .examples('AUDIT_ANCHORS=file:/mnt/anchors auditcli anchor')
    .action(async (flags: OutputFlags) => {
      const report = await withLog('write', (log) => {
        if (log.config.anchors.length > 0) return new Anchoring(log).publish();
        throw new AuditConfigError(['set AUDIT_ANCHORS to file:FOLDER or s3://BUCKET/PREFIX']);
      });
      for (const { location, object, reachable } of report.anchors)
        if (reachable) say(object ? `Published ${object} in ${location}.` : `Nothing new for ${location}.`);
      for (const { tenant, code } of report.problems) say(`Not anchored: tenant ${tenant} (${code}).`);
      if (report.problems.length > 0) process.exitCode = EXIT.tampering;
      else if (report.anchors.some(({ reachable }) => !reachable)) process.exitCode = EXIT.failed;
      print(report, flags, () => report.anchors);
    });
}
