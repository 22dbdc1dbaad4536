package main

import (
	"fmt"
	"log"
	"strings"
)

// results is the tables so far.
type results struct {
	rows, usageRows []string
	// failed is set by a wrong tuple or an error. A missed target does not set it.
	failed bool
	// factBytes is the resident memory that a fact needs, or 0 until that is measured.
	factBytes float64
}

func (r *results) report(workload, measured string) { r.add(workload, measured, "", "", "") }

// compare is for a ratio that has no target.
func (r *results) compare(workload, measured string, ratios samples) {
	r.add(workload, measured, ratios.text("%.2f"), "", "")
}

func (r *results) atLeast(workload, measured string, ratios samples, target float64) {
	holds := ratios.median() >= target
	r.add(workload, measured, ratios.text("%.2f"), fmt.Sprint("at least ", target), verdict(holds))
}

func (r *results) atMost(workload, measured string, ratios samples, target float64) {
	holds := ratios.median() <= target
	r.add(workload, measured, ratios.text("%.2f"), fmt.Sprint("at most ", target), verdict(holds))
}

// within is for a target that is an amount, and not a ratio.
func (r *results) within(workload, measured string, amounts samples, target float64) {
	holds := amounts.median() <= target
	r.add(workload, measured, "", fmt.Sprint("at most ", target), verdict(holds))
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
	fmt.Println(row("workload", "measured", "ratio", "target", "holds"))
	fmt.Println("|---|---|---|---|---|")
	fmt.Println(strings.Join(r.rows, "\n"))
	if len(r.usageRows) > 0 {
		fmt.Printf("\n%s\n", usageTable(r.usageRows))
	}
}
