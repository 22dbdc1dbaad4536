package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// coresNoticed is how long a Go program takes to fit GOMAXPROCS to its cores.
const coresNoticed = 1500 * time.Millisecond

// coreList is the cores on which a process may run, such as "0-3,6".
func coreList(pid int) string { return processStatus(pid, "Cpus_allowed_list") }

// twoCores returns the first two cores that the benchmark may use.
func twoCores() (first, second string, err error) {
	if _, err := exec.LookPath("taskset"); err != nil {
		return "", "", errors.New("it needs Linux's taskset")
	}
	ranges := strings.Split(coreList(os.Getpid()), ",")
	first, _, isRange := strings.Cut(ranges[0], "-")
	switch {
	case isRange:
		second = strconv.Itoa(must(strconv.Atoi(first)) + 1)
	case len(ranges) > 1:
		second, _, _ = strings.Cut(ranges[1], "-")
	default:
		return "", "", errors.New("it needs two cores")
	}
	return first, second, nil
}

// withPinned calls use while the store has one core, and all else another. Workers inherit the
// benchmark's core.
func (b *bench) withPinned(storeCore, otherCore string, use func(*bench)) {
	all := coreList(os.Getpid())
	defer b.pin(all, all)
	b.pin(storeCore, otherCore)
	pinned := *b
	pinned.cores = 2
	use(&pinned)
}

func (b *bench) pin(storeCores, otherCores string) {
	// The second pass finds the threads and the backends that began during the first.
	for range 2 {
		for _, pid := range append(b.postgresProcesses(), b.openFGA.PID()) {
			pinProcess(pid, storeCores)
		}
		pinProcess(b.nats.PID(), otherCores)
		pinProcess(os.Getpid(), otherCores)
	}
	time.Sleep(coresNoticed)
}

func pinProcess(pid int, cores string) {
	args := []string{"--all-tasks", "--cpu-list", "--pid", cores, strconv.Itoa(pid)}
	out, err := servers.Command("taskset", args...).CombinedOutput()
	// taskset also fails if a backend or a thread ends meanwhile, which does no harm.
	now := coreList(pid)
	ended, pinned := now == "", now == cores
	if err != nil && !ended && !pinned {
		check(fmt.Errorf("pin process %d to the cores %s: %w: %s", pid, cores, err, out))
	}
}
