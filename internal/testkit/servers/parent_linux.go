package servers

import (
	"os/exec"
	"syscall"
)

// dieWithParent keeps a test that panics from leaving its servers behind.
func dieWithParent(command *exec.Cmd) {
	if command.SysProcAttr == nil {
		command.SysProcAttr = &syscall.SysProcAttr{}
	}
	command.SysProcAttr.Pdeathsig = syscall.SIGKILL
}
