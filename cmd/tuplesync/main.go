// Command tuplesync keeps OpenFGA's tuples in step with an application's events.
package main

import (
	"github.com/tuplesync/tuplesync/internal/app/commands"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
)

func main() { terminal.Main(commands.Main) }
