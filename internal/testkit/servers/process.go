package servers

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"
)

const (
	startTimeout = 90 * time.Second
	stopTimeout  = 30 * time.Second
)

// Command is exec.Command for programs that end by a signal, not by a context.
func Command(name string, args ...string) *exec.Cmd {
	//nolint:gosec // Tests choose what they run.
	return exec.CommandContext(context.Background(), name, args...)
}

// Log is a buffer that is safe for concurrent use.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Process is a program that can be stopped and started again with the same arguments.
type Process struct {
	// URL is where it is reached.
	URL string
	Log Log

	// Command makes the command for each start. Its output goes to Log unless it says otherwise.
	Command func() *exec.Cmd
	// Ready reports whether it has started.
	Ready func() bool

	running *exec.Cmd
	exited  chan struct{}
}

// Start returns once the process is ready.
func (p *Process) Start() error {
	command := p.Command()
	if command.Stderr == nil {
		command.Stdout = &p.Log
		command.Stderr = &p.Log
	}
	dieWithParent(command)
	if err := command.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	p.running = command
	p.exited = exited
	go func() {
		_ = command.Wait()
		close(exited)
	}()
	return p.waitUntilReady()
}

func (p *Process) waitUntilReady() error {
	deadline := time.After(startTimeout)
	for !p.Ready() {
		select {
		case <-p.exited:
			return fmt.Errorf("%s ended at its start:\n%s", p.running.Path, &p.Log)
		case <-deadline:
			p.Kill()
			return fmt.Errorf("%s was not ready in %s:\n%s", p.running.Path, startTimeout, &p.Log)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// PID is the process's id.
func (p *Process) PID() int { return p.running.Process.Pid }

// Signal sends a signal, and does not wait.
func (p *Process) Signal(signal os.Signal) { _ = p.running.Process.Signal(signal) }

// Kill ends the process at once.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop ends the process as an operator would, and returns its exit code.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGINT)
	select {
	case <-p.exited:
	case <-time.After(stopTimeout):
		p.Kill()
	}
	return p.running.ProcessState.ExitCode()
}
