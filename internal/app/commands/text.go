package commands

import (
	"fmt"
	"time"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// count gives "1 event" or "2 events".
func count[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func printTuples(console terminal.Console, sign string, keys []tuple.Key, remark string) {
	if remark != "" {
		remark = "  (" + remark + ")"
	}
	for _, key := range keys {
		console.Line("%s %s%s", sign, key, remark)
	}
}

func age(since time.Time) time.Duration { return time.Since(since).Round(time.Second) }
