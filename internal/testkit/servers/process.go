// Package servers starts real servers for tests and benchmarks, each as its own process
// on loopback. NATS and OpenFGA are built from the versions that go.mod pins.
package servers

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

const startTimeout = 90 * time.Second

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
	command, exited := p.Command(), make(chan struct{})
	if command.Stderr == nil {
		command.Stdout, command.Stderr = &p.Log, &p.Log
	}
	dieWithParent(command)
	if err := command.Start(); err != nil {
		return err
	}
	p.running, p.exited = command, exited
	go func() {
		_ = command.Wait()
		close(exited)
	}()
	for deadline := time.After(startTimeout); !p.Ready(); {
		select {
		case <-exited:
			return fmt.Errorf("%s ended at its start:\n%s", command.Path, &p.Log)
		case <-deadline:
			p.Kill()
			return fmt.Errorf("%s was not ready within %s:\n%s", command.Path, startTimeout, &p.Log)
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
	case <-time.After(30 * time.Second):
		p.Kill()
	}
	return p.running.ProcessState.ExitCode()
}

// FreeAddress returns a loopback address on which nothing listens. It avoids the range
// of outgoing connections, one of which could take the port before the server does.
func FreeAddress() string {
	ports.Lock()
	defer ports.Unlock()
	for {
		ports.next = (ports.next + 1) % portRange
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+(os.Getpid()*997+ports.next)%portRange)
		if listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address); err == nil {
			_ = listener.Close()
			return address
		}
	}
}

const firstPort, portRange = 12000, 20000

var ports struct {
	sync.Mutex
	next int
}

// Listening returns a check that an address takes connections.
func Listening(address string) func() bool {
	return func() bool {
		conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", address)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	}
}

// Command is exec.Command for programs that end by a signal, not by a context.
func Command(name string, args ...string) *exec.Cmd {
	return exec.CommandContext(context.Background(), name, args...) //nolint:gosec // Tests choose what they run.
}

// Go runs the go command for static builds, which share one cache and run in an empty image.
func Go(args ...string) (string, error) {
	command := Command("go", args...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	var problems bytes.Buffer
	command.Stderr = &problems
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, &problems)
	}
	return strings.TrimSpace(string(out)), nil
}

var tools sync.Map

// Tool returns the path of one of go.mod's tools, and builds it if need be.
func Tool(name string) (string, error) {
	build, _ := tools.LoadOrStore(name, sync.OnceValues(func() (string, error) { return Go("tool", "-n", name) }))
	return build.(func() (string, error))()
}

// Build builds one of this module's commands, such as cmd/tuplesync, into a directory, and returns its path.
func Build(dir, command string) (string, error) {
	path := filepath.Join(dir, filepath.Base(command))
	_, err := Go("build", "-o", path, "github.com/tuplesync/tuplesync/"+command)
	return path, err
}
