// Package query is the wing that answers questions and changes no tuple: why a tuple exists,
// what events would do, what a subject may read, and how an installation is doing.
package query
