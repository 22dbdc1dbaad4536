//go:build !linux

package servers

import "os/exec"

// dieWithParent has no counterpart outside Linux, where a test that panics leaves its servers running.
func dieWithParent(*exec.Cmd) {}
