/** A name without its case and separators, so that `IP Address`, `ip_address` and `ipAddress` are one. */
export const squash = (name: string): string => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');

/** The usual names of each field, the most telling first. */
export const NAMES = {
  type: ['eventtype', 'action', 'eventname', 'event', 'operation', 'activity', 'type'],
  time: [
    'eventtime',
    'timestamp',
    'occurredat',
    'datetime',
    'createdat',
    'eventdate',
    'date',
    'time',
    'ts',
    'created',
    'published',
  ].flatMap((name) => [name, `${name}utc`]),
  category: ['category', 'eventcategory'],
  severity: ['severity', 'level'],
  result: ['result', 'outcome', 'outcomeresult', 'success', 'issuccess', 'succeeded', 'successful'],
  status: ['statuscode', 'httpstatus', 'status'],
  actor: ['actor', 'user', 'principal', 'performedby'],
  actorId: ['actorid', 'userid'],
  actorName: ['actorname', 'username'],
  actorEmail: ['actoremail', 'useremail', 'email'],
  clientId: ['actorclientid', 'clientid'],
  apiKeyHash: ['actorapikeyhash', 'apikeyhash'],
  ip: ['ip', 'ipaddress', 'remoteaddr', 'remoteip', 'sourceip', 'sourceipaddress', 'clientip'],
  userAgent: ['useragent'],
  requestId: ['requestid', 'correlationid'],
  resource: ['resource', 'target'],
  resourceType: ['resourcetype', 'targettype', 'entitytype'],
  resourceId: ['resourceuuid', 'resourceid', 'targetid', 'entityid'],
  resourceName: ['resourcename', 'targetname'],
  route: ['resourceroute', 'route', 'path'],
  method: ['resourcemethod', 'method', 'httpmethod'],
  details: ['details', 'eventdata', 'metadata', 'payload', 'data'],
};

const ALL = new Set(Object.values(NAMES).flat());

export const namesType = (name: string): boolean => NAMES.type.includes(squash(name));
export const isKnownName = (name: string): boolean => ALL.has(squash(name));
