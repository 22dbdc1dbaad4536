// Package sources is the wing that turns something else into events: a file, an application's own
// messages, an outbox, a database, Keycloak's roles, or the tuples of a store. A source never
// decides access. It publishes, like any application.
package sources
