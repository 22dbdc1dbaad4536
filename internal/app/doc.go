// Package app is the wing of the two programs: their commands, their routes, and the code that
// puts the parts together. Only this wing reads flags, and only this wing builds a reconciler.
package app
