import { fold } from '../../event/query/search.js';
import type { AuditFacetsDto } from '../../features/events/analysis.dto.js';
import { shown } from '../format.js';
import { useJson, useSession } from '../hooks.js';
import { Link } from '../parts.js';
import { timeQuery } from './filter-state.js';

const MAX_SHOWN = 8;

/** Says how the actor filter matches, and offers the names, e-mails and ids that only contain its text. */
export function SimilarActors({ actor }: { actor: string }) {
  const { at } = useSession().navigation;
  const { data, isLoading } = useJson<AuditFacetsDto>('/facets', { ...timeQuery(at), q: actor });
  // An e-mail matches in any letter case, so another spelling of it would find nothing more.
  const isSame = (value: string): boolean =>
    value === actor || (value.includes('@') && fold(value) === fold(actor));
  const others = (isLoading ? [] : (data?.actor ?? [])).filter(({ value }) => !isSame(value));
  return (
    <p class="similar muted" role="status">
      “Actor” needs a whole name, e-mail or ID, and a name's letter case counts.
      {others.length > 0 && ' Did you mean: '}
      {others.slice(0, MAX_SHOWN).map(({ value }) => (
        <Link class="name" to={{ actor: value, cursor: undefined }}>
          {shown(value)}
        </Link>
      ))}
      {others.length > MAX_SHOWN && ' and others'}
    </p>
  );
}
