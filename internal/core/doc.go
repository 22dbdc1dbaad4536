// Package core is the wing that holds the meaning: facts, rules, models, and the tuples that they
// call for. It calls no server and reads no clock, so the same input always gives the same answer.
package core
