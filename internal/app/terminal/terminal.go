// Package terminal has what the two programs share: parsing, logs, output and exit codes.
package terminal

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/willabides/kongplete"
	"golang.org/x/term"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

// Exit codes.
const (
	ExitDone   = 0
	ExitFailed = 1
	ExitUsage  = 2
	ExitDrift  = 3
)

// ExitError ends a command with a code other than ExitFailed. With no Err, nothing is printed.
type ExitError struct {
	Code int
	Err  error
}

func (e *ExitError) Error() string { return fmt.Sprint(e.Err) }

// Usage marks an error as the caller's mistake in flags or variables.
func Usage(err error) error {
	if err == nil {
		return nil
	}
	return &ExitError{Code: ExitUsage, Err: err}
}

// Console is a command's three streams.
type Console struct {
	In       io.Reader
	Out, Err io.Writer
}

// Line prints one line of output. Whatever ids it holds, it cannot move the cursor or hide text.
func (c Console) Line(format string, args ...any) { printLine(c.Out, format, args...) }

// Note is Line for what is not the command's result.
func (c Console) Note(format string, args ...any) { printLine(c.Err, format, args...) }

func printLine(to io.Writer, format string, args ...any) {
	line := usertext.Printable(fmt.Sprintf(format, args...))
	_, _ = io.WriteString(to, line+"\n") // There is nowhere left to report a failure.
}

// JSON prints a value as the command's whole output.
func (c Console) JSON(value any) error {
	err := json.MarshalWrite(c.Out, value,
		jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true), json.Deterministic(true))
	if err != nil {
		return err
	}
	_, err = io.WriteString(c.Out, "\n")
	return err
}

// IsTerminal reports whether a stream is a terminal.
func IsTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Main runs a program as the process, and exits. A second signal ends it at once.
func Main(program func(ctx context.Context, console Console, args []string) int) {
	// Charts and Compose files set variables to "" to mean "the default".
	for _, variable := range os.Environ() {
		if name, value, _ := strings.Cut(variable, "="); value == "" {
			_ = os.Unsetenv(name)
		}
	}
	go tuneGC()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(program(ctx, Console{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}, os.Args[1:]))
}

// Run parses args into grammar, runs the command that they name, and returns its exit code.
func Run(
	ctx context.Context, console Console, args []string, grammar any, options ...kong.Option,
) int {
	// kong and kongplete ask to exit once they have printed help, the version or completions.
	answered := false
	help := kong.HelpOptions{Compact: true, NoExpandSubcommands: true, WrapUpperBound: 120}
	options = append(options,
		kong.Writers(console.Out, console.Err),
		kong.Exit(func(int) { answered = true }),
		kong.ConfigureHelp(help),
		kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Bind(console),
	)
	parser := kong.Must(grammar, options...)
	// This does nothing unless a shell has set COMP_LINE to ask for completions.
	kongplete.Complete(parser)
	if answered {
		return ExitDone
	}
	program := parser.Model.Name
	parsed, err := parser.Parse(standardSpelling(parser.Model.Node, args))
	switch {
	case answered:
		return ExitDone
	case err != nil:
		console.Note("%s: %v: see `%s --help`", program, err, program)
		return ExitUsage
	}
	if err := parsed.Run(); err != nil {
		return fail(ctx, console, program, err)
	}
	return ExitDone
}

// fail prints a command's error, and returns its exit code.
func fail(ctx context.Context, console Console, program string, err error) int {
	code := ExitFailed
	if exit, ok := errors.AsType[*ExitError](err); ok {
		code = exit.Code
		if exit.Err == nil {
			return code
		}
	}
	message := err.Error()
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		message = "interrupted: run it again to finish"
	}
	for line := range strings.SplitSeq(message, "\n") {
		console.Note("%s: %s", program, line)
	}
	return code
}
