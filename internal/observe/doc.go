// Package observe is the wing that tells people what a worker is doing: metrics, traces, the
// audit log and health. Nothing here changes what the worker does.
package observe
