package servers

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"

	"github.com/openfga/openfga/assets"
)

// ErrNoMariaDB says that MariaDB is not installed.
var ErrNoMariaDB = errors.New("no MariaDB server is installed: install it to run this")

// CaseBlindSchema is the last of OpenFGA's migrations before v1.18. The next makes ids exact.
const CaseBlindSchema = 7

// lockClause matches the hints in OpenFGA's migrations, not all of which MariaDB can parse.
var lockClause = regexp.MustCompile(`,?\s*LOCK = \w+`)

// MariaDB stands in for MySQL. Its Process has the URL host:port.
type MariaDB struct{ *Process }

// StartMariaDB starts an empty server with its data in dir. zone is an offset, such as +09:00.
func StartMariaDB(dir, zone string) (MariaDB, error) {
	daemon, err := exec.LookPath("mariadbd")
	if err != nil {
		// Debian keeps it off the PATH of most users.
		daemon, err = exec.LookPath("/usr/sbin/mariadbd")
	}
	if err != nil {
		return MariaDB{}, ErrNoMariaDB
	}
	address := FreeAddress()
	// With no grant tables, an empty directory needs no installation.
	args := []string{
		"--no-defaults",
		"--datadir=" + dir,
		"--tmpdir=" + dir,
		"--socket=mariadb.sock",
		"--bind-address=127.0.0.1",
		"--port=" + portOf(address),
		"--skip-grant-tables",
		"--default-time-zone=" + zone,
		"--character-set-server=utf8mb4",
		"--innodb-log-file-size=8M",
		"--innodb-flush-log-at-trx-commit=0",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--user=root")
	}
	m := MariaDB{&Process{URL: address}}
	m.Command = func() *exec.Cmd { return Command(daemon, args...) }
	listening := Listening(address)
	m.Ready = func() bool { return listening() && m.Run("SELECT 1") == nil }
	return m, m.Start()
}

// Run runs some statements.
func (m MariaDB) Run(statements string) error {
	client := Command("mariadb",
		"--no-defaults", "--protocol=tcp", "--host=127.0.0.1", "--port="+portOf(m.URL))
	client.Stdin = strings.NewReader(statements)
	if out, err := client.CombinedOutput(); err != nil {
		return fmt.Errorf("mariadb: %w\n%s", err, out)
	}
	return nil
}

// CreateDatabase makes one with OpenFGA's tables, as they are after a migration, or after the
// last for 0.
func (m MariaDB) CreateDatabase(name string, migration int) error {
	files, err := fs.Glob(assets.EmbedMigrations, assets.MySQLMigrationDir+"/*.sql")
	if err != nil {
		return err
	}
	if migration > 0 {
		files = files[:migration]
	}
	script := []string{fmt.Sprintf("CREATE DATABASE %[1]s; USE %[1]s;", name)}
	for _, file := range files {
		text, err := assets.EmbedMigrations.ReadFile(file)
		if err != nil {
			return err
		}
		up, _, _ := strings.Cut(string(text), "-- +goose Down")
		script = append(script, lockClause.ReplaceAllString(up, ""))
	}
	script = append(script,
		"CREATE TABLE goose_db_version (id SERIAL, version_id BIGINT, is_applied BOOLEAN);",
		fmt.Sprintf("INSERT INTO goose_db_version VALUES (1, %d, TRUE);", len(files)))
	return m.Run(strings.Join(script, "\n"))
}

// Under returns an OpenFGA on a database. Its connections have a zone of their own, unless that
// is "".
func (m MariaDB) Under(o OpenFGA, database, zone string) OpenFGA {
	uri := fmt.Sprintf("root@tcp(%s)/%s?parseTime=true", m.URL, database)
	if zone != "" {
		uri += "&time_zone=" + url.QueryEscape("'"+zone+"'")
	}
	datastore := []string{"--datastore-engine", "mysql", "--datastore-uri", uri}
	o.Flags = slices.Concat(o.Flags, datastore)
	return o
}
