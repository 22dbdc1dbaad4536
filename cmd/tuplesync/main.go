// Command tuplesync keeps OpenFGA's tuples in step with an application's events.
package main

import (
	"github.com/tuplesync/tuplesync/internal/cli"
	"github.com/tuplesync/tuplesync/internal/cmdline"
)

func main() { cmdline.Main(cli.Main) }
