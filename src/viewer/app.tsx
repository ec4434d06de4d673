import { useEffect } from 'preact/hooks';
import { AlertsView } from './alerts/alerts-view.js';
import { Api, credential } from './api.js';
import { CoverageView } from './coverage/coverage-view.js';
import { EventPanel } from './events/event-panel.js';
import { EventsView } from './events/events-view.js';
import { cleared } from './events/filter-state.js';
import { shown } from './format.js';
import { Select } from './forms.js';
import { Sections } from './header.js';
import { SessionContext, useNavigation, useStored } from './hooks.js';
import { IntegrityBanner } from './manage/background.js';
import { ManageView } from './manage/manage-view.js';
import { Failure, Menu, Skeleton } from './parts.js';
import { ReviewsView } from './reviews/reviews-view.js';
import { SignIn, SignOut } from './sign-in.js';
import { useSignInState } from './sign-in-state.js';

const MAX_LABEL_LENGTH = 24;
const SECTIONS = ['alerts', 'reviews', 'manage', 'coverage'];
const ZONES = { UTC: 'UTC', Local: 'Local' };
const THEMES = { System: 'System', Light: 'Light', Dark: 'Dark' };

export function App() {
  const caller = useSignInState(useNavigation());
  const { me, navigation, needsSignIn, again, signIn } = caller;
  const [theme, setTheme] = useStored('theme', 'System');
  const [zone, setZone] = useStored('zone', 'UTC');
  const { tenant, event } = navigation.at;
  useEffect(() => {
    document.documentElement.dataset.theme = theme;
  }, [theme]);

  const session = me && { api: new Api(tenant, again), me, navigation, isLocalTime: zone !== 'UTC' };
  const view = me?.permissions.includes('inspect')
    ? SECTIONS.find((name) => name === navigation.at.view)
    : undefined;
  const name = me ? (me.name ?? me.email ?? me.id ?? 'Signed in') : 'Display';
  return (
    <SessionContext.Provider value={session}>
      <header class="top">
        <h1>Annal</h1>
        {me && <Sections view={view} />}
        <Menu label={shown(name, MAX_LABEL_LENGTH)} class="account">
          {name.length > MAX_LABEL_LENGTH && <p class="name">{shown(name, 1000)}</p>}
          {me && (
            <p class="muted">
              {shown(me.roles.join(', ') || 'member')} in {shown(me.tenant)}
            </p>
          )}
          <Select label="Times" value={zone} options={Object.entries(ZONES)} onChange={setZone} />
          <Select label="Theme" value={theme} options={Object.entries(THEMES)} onChange={setTheme} />
          {me && <SignOut onSignedOut={() => signIn()} />}
        </Menu>
      </header>
      <main class="stack">
        {caller.isLoading && <Skeleton label="Loading" lines={8} />}
        {needsSignIn && <SignIn error={credential.get() ? caller.error : undefined} onCredential={signIn} />}
        {caller.error && !needsSignIn && (
          <Failure error={caller.error} retry={again}>
            {tenant && (
              <button onClick={() => navigation.go({ ...cleared(navigation.at), tenant: undefined })}>
                Go to your own tenant
              </button>
            )}
          </Failure>
        )}
        {me && <IntegrityBanner />}
        {caller.isNarrowed && (
          <p class="verdict warn" role="status">
            You can see only your own events, so the filter for another person was removed.
          </p>
        )}
        {me && !view && <EventsView />}
        {view === 'alerts' && <AlertsView />}
        {view === 'reviews' && <ReviewsView />}
        {view === 'manage' && <ManageView />}
        {view === 'coverage' && <CoverageView />}
        {me && event && <EventPanel id={event} />}
      </main>
    </SessionContext.Provider>
  );
}
