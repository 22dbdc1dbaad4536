// Package query is the wing that answers questions and changes no tuple: who has access and why,
// what happened, what events would do, which rows a subject may see, and how an installation is
// doing.
package query
