// Package base is the wing of helpers that know nothing of tuples: retries, secrets, users' text
// and the build's version.
package base
