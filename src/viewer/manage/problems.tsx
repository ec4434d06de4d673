import type { AuditProblemDto } from '../../features/verification/integrity.dto.js';
import { number, shown } from '../format.js';

export function Problems({ problems }: { problems: AuditProblemDto[] }) {
  return (
    <table class="grid">
      <thead>
        <tr>
          <th class="position">Position</th>
          <th>What is wrong</th>
        </tr>
      </thead>
      <tbody>
        {problems.map(({ seq, last_seq, message, acknowledged }) => (
          <tr>
            <td>
              {seq === null ? 'none' : number(seq)}
              {last_seq !== undefined && ` to ${number(last_seq)}`}
            </td>
            <td>
              {shown(message, 500)}
              {acknowledged && <span class="muted"> (already recorded as a break)</span>}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
