//go:build !linux

package servers

import "os/exec"

// dieWithParent does nothing outside Linux, so there a test that panics leaves its servers running.
func dieWithParent(*exec.Cmd) {}
