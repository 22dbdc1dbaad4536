import { Cache as CacheClass } from "./cache.js";
import { Tuplesync as TuplesyncClass } from "./client.js";
import { TuplesyncError as ErrorClass } from "./http.js";
import { redact as redactFunction } from "./redact.js";

// These annotations have tsc hold the code against the published types.

/** @type {typeof import("./api.js").Cache} */
export const Cache = CacheClass;
/** @type {typeof import("./api.js").Tuplesync} */
export const Tuplesync = TuplesyncClass;
/** @type {typeof import("./api.js").TuplesyncError} */
export const TuplesyncError = ErrorClass;
/** @type {typeof import("./api.js").redact} */
export const redact = redactFunction;
