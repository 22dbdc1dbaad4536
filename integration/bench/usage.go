package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// tick is the unit of processor time in /proc, in microseconds.
const tick = 10_000

// processStat returns a process's parent, and the microseconds of processor time that it and its
// ended children have used.
func processStat(path string) (parent int, used float64) {
	// These are places among the fields after the name. The times are utime, stime, cutime, cstime.
	const parentField, firstTime, afterTimes = 1, 11, 15
	stat, _ := os.ReadFile(path) //nolint:gosec // It is in /proc.
	_, afterName, _ := strings.Cut(string(stat), ") ")
	fields := strings.Fields(afterName)
	if len(fields) < afterTimes {
		return 0, 0
	}
	for _, field := range fields[firstTime:afterTimes] {
		ticks, _ := strconv.ParseFloat(field, 64)
		used += ticks * tick
	}
	parent, _ = strconv.Atoi(fields[parentField])
	return parent, used
}

// cpuMicroseconds is 0 where there is no /proc.
func cpuMicroseconds(pid int) float64 {
	_, used := processStat(fmt.Sprintf("/proc/%d/stat", pid))
	return used
}

// The parts of a usage.
const (
	inOpenFGA = iota
	inPostgres
	inNATS
	inWorker
	inPublisher
	inIdle
	usageParts
)

// spenders names the parts of a usage.
var spenders = []string{"OpenFGA", "Postgres", "NATS", "worker", "publisher", "idle"}

// usage is microseconds of processor time, by who spent them.
type usage [usageParts]float64

func (s *site) usage() (u usage) {
	u[inOpenFGA] = cpuMicroseconds(s.openFGA.PID())
	u[inNATS] = cpuMicroseconds(s.nats.PID())
	u[inPublisher] = cpuMicroseconds(os.Getpid())
	for _, w := range s.workers {
		u[inWorker] += cpuMicroseconds(w.PID())
	}
	for _, pid := range s.postgresProcesses() {
		u[inPostgres] += cpuMicroseconds(pid)
	}
	return u
}

// postgresProcesses returns the postmaster, and then its children.
func (b *bench) postgresProcesses() []int {
	if b.postmaster == 0 {
		return nil
	}
	pids := []int{b.postmaster}
	for _, path := range must(filepath.Glob("/proc/[0-9]*/stat")) {
		if parent, _ := processStat(path); parent == b.postmaster {
			pid := must(strconv.Atoi(filepath.Base(filepath.Dir(path))))
			pids = append(pids, pid)
		}
	}
	return pids
}

// rate returns how fast do gets through some units, and the processor time of each.
func (s *site) rate(units int, do func()) (rate float64, each usage) {
	before := s.usage()
	took := timed(do)
	after := s.usage()
	idle := float64(s.cores) * float64(took/time.Microsecond)
	for i := range each {
		spent := after[i] - before[i]
		each[i] = spent / float64(units)
		idle -= spent
	}
	each[inIdle] = max(idle, 0) / float64(units)
	return float64(units) / took.Seconds(), each
}

// usageRow has the median of each part.
func usageRow(name string, runs []usage) string {
	cells := []string{name}
	for i := range spenders {
		var part samples
		for _, u := range runs {
			part = append(part, u[i])
		}
		cells = append(cells, fmt.Sprintf("%.0f", part.median()))
	}
	return row(cells...)
}

func usageTable(rows []string) string {
	header := row(append([]string{"µs of processor time"}, spenders...)...)
	divider := strings.Repeat("|---", len(spenders)+1) + "|"
	return strings.Join(slices.Concat([]string{header, divider}, rows), "\n")
}
