const TYPES = [
  'login',
  'logout',
  'vault_updated',
  'vault_access_granted',
  'entity_updated',
  'team_member_added',
];

/** The nth event of the benchmark: 500 people acting on 2,000 vaults, one request in twenty refused. */
export function eventAt(n) {
  const person = (n * 7919) % 500;
  const vault = (n * 104_729) % 2000;
  return {
    event_type: TYPES[n % TYPES.length],
    status: n % 20 === 7 ? 403 : 200,
    actor: { type: 'user', id: `u${person}`, name: `user ${person}`, email: `user${person}@example.org` },
    source: {
      ip: `203.0.113.${person % 250}`,
      user_agent: 'Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/128.0',
      request_id: (Math.imul(n, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0'),
    },
    resource: {
      type: 'vault',
      id: `v${vault}`,
      name: `Vault ${vault}`,
      route: '/vaults/:id',
      method: 'PATCH',
    },
    details: { access_level: 'read_write', reason: 'quarterly review', ticket: n },
  };
}
