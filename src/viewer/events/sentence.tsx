import { isLanguage } from '../../event/sentences/message.js';
import type { Described, Parameters } from '../api.js';
import { shown } from '../format.js';
import { useSession } from '../hooks.js';

const MAX_LENGTH = 2000;
/** The log's own words for an actor. A name keeps its letter case. */
const OWN_START = /^(the system|somebody|an unidentified user|a service|service|user) /;

/** What asks the server for sentences, in the language that the page's address names. */
export function useDescribe(): Parameters {
  const { lang } = useSession().navigation.at;
  return { describe: 'true', lang: lang && isLanguage(lang) ? lang : undefined };
}

export function Sentence({ event }: { event: Described }) {
  const text = shown(event.description ?? event.event_type, MAX_LENGTH);
  return <>{OWN_START.test(text) ? text.charAt(0).toUpperCase() + text.slice(1) : text}</>;
}
