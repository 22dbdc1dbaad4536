package terminal

import (
	"io"
	"os"
	"time"

	"github.com/rs/zerolog"
)

// Logging is the flags that shape a log.
type Logging struct {
	Level  string `name:"log-level" env:"TUPLESYNC_LOG_LEVEL" default:"${log_level}" enum:"debug,info,warn,error" help:"One of ${enum}."`
	Format string `name:"log-format" env:"TUPLESYNC_LOG_FORMAT" default:"auto" enum:"auto,json,text" help:"One of ${enum}. auto is text on a terminal."`
}

func init() { zerolog.TimeFieldFormat = time.RFC3339Nano }

// Logger returns a logger that is safe for concurrent use.
func (l Logging) Logger(to io.Writer) zerolog.Logger {
	onTerminal := IsTerminal(to)
	if l.Format == "text" || (l.Format == "auto" && onTerminal) {
		plain := !onTerminal || os.Getenv("NO_COLOR") != ""
		to = zerolog.ConsoleWriter{Out: to, TimeFormat: time.TimeOnly, NoColor: plain}
	}
	level, _ := zerolog.ParseLevel(l.Level) // The flag's enum has only valid levels.
	return zerolog.New(zerolog.SyncWriter(to)).Level(level).With().Timestamp().Logger()
}
