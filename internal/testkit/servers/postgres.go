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

// nobody runs Postgres, which refuses to run as root.
const nobody = 65534

// Postgres starts an empty server with its durability on. remove stops it and deletes its data.
func Postgres() (p *Process, remove func(), err error) {
	initdb, err := exec.LookPath("initdb")
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); err != nil && len(debian) > 0 {
		initdb = debian[len(debian)-1]
	} else if err != nil {
		return nil, nil, ErrNoPostgres
	}
	if initdb, err = filepath.EvalSymlinks(initdb); err != nil {
		return nil, nil, err
	}
	dir, err := os.MkdirTemp("", "tuplesync-postgres-")
	if err != nil {
		return nil, nil, err
	}
	command := func(name string, args ...string) *exec.Cmd {
		c := Command(filepath.Join(filepath.Dir(initdb), name), args...)
		if c.Dir = dir; os.Geteuid() == 0 {
			c.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		}
		return c
	}
	if os.Geteuid() == 0 {
		if err := os.Chown(dir, nobody, nobody); err != nil {
			return nil, nil, err
		}
	}
	if out, err := command("initdb", "-D", dir, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync").CombinedOutput(); err != nil {
		return nil, nil, fmt.Errorf("initdb: %w\n%s", err, out)
	}
	address := FreeAddress()
	p = &Process{
		URL: "postgres://postgres@" + address + "/postgres?sslmode=disable",
		Command: func() *exec.Cmd {
			return command("postgres", "-D", dir, "-h", "127.0.0.1", "-p", port(address), "-k", "")
		},
		Ready: func() bool {
			return command("pg_isready", "-h", "127.0.0.1", "-p", port(address), "-U", "postgres").Run() == nil
		},
	}
	if err := p.Start(); err != nil {
		return nil, nil, err
	}
	return p, func() {
		p.Stop()
		_ = os.RemoveAll(dir)
	}, nil
}
