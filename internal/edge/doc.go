// Package edge is the wing that talks to NATS, OpenFGA, OPA, MongoDB and Keycloak. Code here knows
// each server's protocol, limits and errors, and leaves the meaning of events to the core.
package edge
