package servers

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// ErrNoPostgres says that Postgres is not installed.
var ErrNoPostgres = errors.New("no Postgres server is installed: install it to run this")

// nobody is the user who runs Postgres in place of root, which Postgres refuses.
const nobody = 65534

// Postgres starts an empty server with its durability on. remove stops it and deletes its data.
func Postgres() (p *Process, remove func(), err error) {
	programs, err := findPostgres()
	if err != nil {
		return nil, nil, err
	}
	data, err := os.MkdirTemp("", "tuplesync-postgres-")
	if err != nil {
		return nil, nil, err
	}
	p, err = postgres{programs: programs, data: data}.start()
	if err != nil {
		_ = os.RemoveAll(data)
		return nil, nil, err
	}
	remove = func() {
		p.Stop()
		_ = os.RemoveAll(data)
	}
	return p, remove, nil
}

// findPostgres returns the directory of Postgres's programs, which Debian keeps off the PATH.
func findPostgres() (string, error) {
	initdb, err := exec.LookPath("initdb")
	if err != nil {
		debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
		if len(debian) == 0 {
			return "", ErrNoPostgres
		}
		initdb = debian[len(debian)-1]
	}
	initdb, err = filepath.EvalSymlinks(initdb)
	return filepath.Dir(initdb), err
}

// postgres is the directories of one server.
type postgres struct {
	programs string
	data     string
}

func (s postgres) start() (*Process, error) {
	if err := s.initialize(); err != nil {
		return nil, err
	}
	address := FreeAddress()
	port := portOf(address)
	p := &Process{URL: "postgres://postgres@" + address + "/postgres?sslmode=disable"}
	p.Command = func() *exec.Cmd {
		return s.command("postgres", "-D", s.data, "-h", "127.0.0.1", "-p", port, "-k", "")
	}
	p.Ready = func() bool {
		return s.command("pg_isready", "-h", "127.0.0.1", "-p", port, "-U", "postgres").Run() == nil
	}
	return p, p.Start()
}

func (s postgres) initialize() error {
	if os.Geteuid() == 0 {
		if err := os.Chown(s.data, nobody, nobody); err != nil {
			return err
		}
	}
	initdb := s.command("initdb",
		"-D", s.data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
	if out, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, out)
	}
	return nil
}

func (s postgres) command(name string, args ...string) *exec.Cmd {
	command := Command(filepath.Join(s.programs, name), args...)
	command.Dir = s.data
	if os.Geteuid() == 0 {
		user := &syscall.Credential{Uid: nobody, Gid: nobody}
		command.SysProcAttr = &syscall.SysProcAttr{Credential: user}
	}
	return command
}
