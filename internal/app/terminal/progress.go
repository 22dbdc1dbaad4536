package terminal

import (
	"fmt"
	"sync"
	"time"
)

const (
	redrawEvery  = 100 * time.Millisecond
	newLineEvery = 10 * time.Second
	// eraseLine moves the cursor to the start of its line, and clears the line.
	eraseLine = "\r\x1b[K"
)

// Progress is a line that rewrites itself on a terminal. Elsewhere it is a new line now and then.
type Progress struct {
	console  Console
	terminal bool

	mu      sync.Mutex
	shown   time.Time
	visible bool
}

// NewProgress shows nothing until the work has taken a moment.
func (c Console) NewProgress() *Progress {
	return &Progress{console: c, terminal: IsTerminal(c.Err), shown: time.Now()}
}

// Show updates the line, if it is time to.
func (p *Progress) Show(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch since := time.Since(p.shown); {
	case p.terminal && since > redrawEvery:
		_, _ = fmt.Fprintf(p.console.Err, eraseLine+format, args...)
		p.shown = time.Now()
		p.visible = true
	case since > newLineEvery:
		p.console.Note(format, args...)
		p.shown = time.Now()
	}
}

// Clear makes room for other output.
func (p *Progress) Clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.visible {
		_, _ = fmt.Fprint(p.console.Err, eraseLine)
		p.visible = false
	}
}
