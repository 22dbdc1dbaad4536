export interface Condition {
  name: string;
  /** Give a whole number past 2^53 as a BigInt or a string. As a number, it is refused. */
  context?: Record<string, unknown>;
}

/** An event's place in a complete list that takes several. The client makes parts by itself. */
export interface Part {
  /** It counts from 1. */
  number: number;
  count: number;
}

export interface Member {
  subject: string;
  role: "member" | "admin" | "none";
  /** When the role ends by itself. Text needs a zone. */
  expires_at?: string | Date;
}

/** The data of each type of event. */
export interface EventData {
  /** A field that is left out changes nothing. null clears a creator or an owner. */
  "datasource-created": {
    datasource_id: string;
    creator?: string | null;
    owner?: string | null;
    shared_with?: string[];
    origin?: string;
  };
  "datasource-deleted": { datasource_id: string };
  "team-membership-changed": {
    team: string;
    members: Member[];
    complete?: boolean;
    origin?: string;
    part?: Part;
  };
  "grant-changed": {
    subject: string;
    relation: string;
    resource: string;
    action: "grant" | "revoke";
    origin?: string;
    condition?: Condition;
    /** When the grant ends by itself. Text needs a zone. */
    expires_at?: string | Date;
  };
  "grants-set": {
    resource: string;
    /** The origin's whole list for each relation. A relation that is left out does not change. */
    grants: Record<string, string[]>;
    origin?: string;
    part?: Part;
  };
  "team-status-changed": { team: string; status: "active" | "archived" };
  "subject-status-changed": { subject: string; status: "active" | "suspended" };
  "resource-deleted": { resource: string };
}

export interface CloudEvent<T extends keyof EventData = keyof EventData> {
  specversion: "1.0";
  id: string;
  source: string;
  type: T;
  time: string;
  traceparent?: string;
  data: EventData[T];
}

/** An event that takes access did less, or far more, than it seems to. */
export interface Warning {
  code: "newer-kept" | "still-granted" | "nothing-matched" | "many-removed";
  /** Names a tuple, the reason and the remedy. */
  message: string;
}

export interface Receipt {
  id: string;
  outcome: "applied" | "superseded" | "rejected";
  error?: string;
  /** It is left out where there are none. */
  warnings?: Warning[];
}

export interface Bust {
  store_id: string;
  subjects: string[];
  types: string[];
  all: boolean;
}

/** Something that cache-busts bear on. A Cache is one. */
export interface Listener {
  /** Gets every bust in order, or one with `all` in place of any that were missed. */
  bust(bust: Bust): void;
  /**
   * Is told null when busts start to come, and the reason when they stop. From then until the
   * next null, nothing that is held can be trusted.
   */
  connected(lost: Error | null): void;
}

export interface Filters {
  cypher: { node: string; edge: string; parameters: { allowed_ids?: string[] } };
  vector: Record<string, { $in: string[] }>;
  postgres: { predicate: string; parameters: [string[]]; setting: { name: string; value: string } };
}

export interface ScopeOptions {
  type?: string;
  relation?: string;
  /** The parameters for the model's conditions, such as the present time. */
  context?: Record<string, unknown>;
  cached?: boolean;
}

/** `conditional` marks an answer that rests on a condition. A Cache does not keep one. */
export type Scope =
  /** The subject may read nothing, so there is nothing to query. */
  | { scope: "empty"; ids: string[]; conditional?: true }
  | {
      scope: "admin" | "bounded";
      ids: string[];
      /** The value for X-Caipe-Kb-Scope. */
      header: string;
      filters: Filters;
      /** It is there when the worker has a signing key, and expires by itself. */
      token?: string;
      conditional?: true;
    };

export interface VisibilityOptions {
  type: string;
  relation: string;
  /** Whose rows are read. Leave the key out for every tenant's: undefined and "" are refused. */
  tenant?: string;
  /** What the attribute policy knows of the subject. */
  attributes?: Record<string, unknown>;
  /** Values for the attribute policy, and for the model's conditions. */
  context?: Record<string, unknown>;
  cached?: boolean;
}

/** What the attribute policy still asks of each row. */
export interface Residual {
  op: string;
  of?: Residual[];
  field?: string;
  value?: unknown;
  other?: string;
}

/** Each joins the tenant, the ids and the residual. Reading one that cannot hold them throws. */
export interface VisibilityFilters {
  /** A whole number past 2^53 is a BigInt. */
  cypher: { node: string; edge: string; parameters: Record<string, unknown> };
  vector: Record<string, unknown>;
  postgres: { predicate: string; parameters: unknown[]; setting: { name: string; value: string } };
}

export type Visibility = {
  ids: string[];
  residual: Residual;
  /** The fields to withhold. The function `redact` does that. */
  redact: string[];
  /** How long it may be kept, counted from the asking. A Cache keeps to that. */
  maxAgeMs: number;
  /** The ids rest on a condition. A Cache does not keep such an answer. */
  conditional?: true;
} & (
  | /** Nothing is visible, so there is nothing to query. */ { scope: "empty" }
  | { scope: "bounded"; filters: VisibilityFilters }
);

/**
 * Returns a plain object without some fields, and leaves the row as it is. "a.b" names the key
 * "a.b", and b within a, or within each item of a. Where a is no plain object or array, and so
 * cannot be looked into, all of it is withheld.
 */
export function redact<Row extends object>(row: Row, fields: readonly string[]): Partial<Row>;

export interface Options {
  /** The worker's address, such as http://tuplesync:8484. */
  url: string;
  /** Names the publisher, such as "caipe-ui". */
  source?: string;
  publishToken?: string;
  readToken?: string;
  /** The default of `strict` for every call that publishes. */
  strict?: boolean;
}

export interface PublishOptions {
  /** Wait this long, up to a minute, until OpenFGA answers accordingly. */
  waitMs?: number;
  /**
   * Throw if a receipt has a warning. The event is not undone. It implies a wait, of 30 seconds
   * unless `waitMs` gives one.
   */
  strict?: boolean;
  /** How long to keep trying through an outage. The default is 15 seconds. */
  retryMs?: number;
}

export class TuplesyncError extends Error {
  constructor(
    message: string,
    details?: { status?: number; receipts?: Receipt[]; cause?: unknown },
  );
  /**
   * The HTTP status, or 0 when nothing answered. 202 means stored, with no receipt yet. 200 means
   * that an event was rejected or, with `strict`, has a warning.
   */
  status: number;
  receipts: Receipt[];
}

export class Tuplesync {
  constructor(options: Options);
  /** Gives data a new id, and a time after that of every event that this process made before. */
  event<T extends keyof EventData>(type: T, data: EventData[T]): CloudEvent<T>;
  /** Makes an event and sends it. There is a receipt only with `waitMs` or `strict`. */
  publish<T extends keyof EventData>(
    type: T,
    data: EventData[T],
    options?: PublishOptions,
  ): Promise<Receipt | undefined>;
  /**
   * Stores events, or none if one is invalid. After a failure, send the same events again: new
   * ones would outrank what happened in between.
   *
   * A complete list that is too long for one event is sent in parts, and has one receipt. Each
   * part has its own request, so the others are stored even if one is invalid.
   */
  send(events: CloudEvent[], options?: PublishOptions): Promise<Receipt[]>;
  /**
   * Tells listeners of busts, and reconnects and resumes until it is closed. They are told within
   * 5 s if busts can no longer come, as when the worker's NATS node is cut off from its cluster.
   */
  subscribe(...listeners: Listener[]): { close(): Promise<void> };
  /**
   * Asks what a subject may read. It goes past the worker's own cache unless `cached` is set,
   * since that may hear of a bust a moment after yours does.
   */
  scope(subject: string, options?: ScopeOptions): Promise<Scope>;
  /** Asks which rows and fields a subject may see. `cached` is as for a scope. */
  visibility(subject: string, options: VisibilityOptions): Promise<Visibility>;
}

/** What a cached answer depends on. */
export interface Question {
  /** Whom the answer is about, such as "user:anne". */
  subject: string;
  /** The object type of every question to OpenFGA that the answer is built from. */
  types: string[];
}

/**
 * Keeps answers until a bust covers them. It keeps nothing unless it is subscribed and connected.
 */
export class Cache<V = unknown> implements Listener {
  /** The defaults are 10,000 entries and 5 minutes. */
  constructor(options?: { maxEntries?: number; ttlMs?: number });
  /**
   * Concurrent calls for one key share a load. A load that a bust overlaps is not kept, and
   * neither is a failure, nor an answer with `conditional: true`. One with `maxAgeMs`, as a
   * Visibility has, is kept no longer than that.
   */
  get(key: string, question: Question, load: () => Promise<V>): Promise<V>;
  bust(bust: Bust): void;
  connected(lost: Error | null): void;
  readonly size: number;
}
