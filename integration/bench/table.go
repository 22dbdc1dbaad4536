package main

import (
	"fmt"
	"log"
	"strings"
)

// results is the tables so far.
type results struct {
	rows, usageRows []string
	// failed means a wrong tuple or an error, which a missed target is not.
	failed bool
	// factBytes is the resident memory that a fact needs, or 0 until that is measured.
	factBytes float64
}

func (r *results) report(workload, measured string) { r.add(workload, measured, "", "", "") }

func (r *results) atLeast(workload, measured string, ratios samples, target float64) {
	r.add(workload, measured, ratios.text("%.2f"), fmt.Sprint("at least ", target), verdict(ratios.median() >= target))
}

func (r *results) atMost(workload, measured string, ratios samples, target float64) {
	r.add(workload, measured, ratios.text("%.2f"), fmt.Sprint("at most ", target), verdict(ratios.median() <= target))
}

// within is for a target that is an amount, and not a ratio.
func (r *results) within(workload, measured string, amounts samples, target float64) {
	r.add(workload, measured, "", fmt.Sprint("at most ", target), verdict(amounts.median() <= target))
}

func verdict(holds bool) string {
	if holds {
		return "yes"
	}
	return "**misses**"
}

func (r *results) add(cells ...string) {
	r.rows = append(r.rows, row(cells...))
	log.Println(row(cells...))
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |" }

func (r *results) print(heading string) {
	fmt.Printf("\n%s\n\n", heading)
	fmt.Printf("| workload | measured | ratio | target | holds |\n|---|---|---|---|---|\n%s\n", strings.Join(r.rows, "\n"))
	if len(r.usageRows) > 0 {
		fmt.Printf("\n%s\n", usageTable(r.usageRows))
	}
}
