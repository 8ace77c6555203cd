package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const sample = `# für das Büro
data: /srv/büro
listen: 192.0.2.1
allow:
  - 192.0.2.0/24
  - "2001:db8::/32"
write_buffer: 1.5 GB
`

func resolve(t *testing.T, file string, env map[string]string, args ...string) (*Settings, error) {
	path := filepath.Join(t.TempDir(), "nasd.yaml")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	s := New()
	if err := s.flags.Parse(append(args, "--config", path)); err != nil {
		return s, err
	}
	return s, s.Resolve(func(name string) string { return env[name] })
}

func summary(s *Settings) string { return fmt.Sprintln(s.DataDir, s.Listen, s.Allow, s.WriteBuffer) }

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	for name, saved := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 with BOM":    unicode.UTF8BOM,
		"UTF-16LE with BOM": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE with BOM": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE with BOM": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		for _, newline := range []string{"\n", "\r\n", "\r"} {
			file, _ := saved.NewEncoder().String(strings.ReplaceAll(sample, "\n", newline))
			s, err := resolve(t, file, nil)
			if want := "/srv/büro 192.0.2.1 [192.0.2.0/24 2001:db8::/32] 1500000000\n"; err != nil || summary(s) != want {
				t.Errorf("%s, %q: got %q, %v", name, newline, summary(s), err)
			}
		}
	}
}

func TestFlagsBeatVariablesAndVariablesBeatTheFile(t *testing.T) {
	s, err := resolve(t, sample, map[string]string{"NASD_LISTEN": "::1", "NASD_ALLOW": "10.0.0.0/8, 10.1.1.1"}, "--listen", "127.0.0.9")
	if want := "/srv/büro 127.0.0.9 [10.0.0.0/8 10.1.1.1/32] 1500000000\n"; err != nil || summary(s) != want {
		t.Errorf("got %q, %v", summary(s), err)
	}
}

func TestAFileWithNoSettingsIsTheDefaults(t *testing.T) {
	for _, file := range []string{"", "# nothing\n", "---\n", "listen:\nallow: []\n"} {
		if s, err := resolve(t, file, nil); err != nil || summary(s) != summary(New()) {
			t.Errorf("%q: got %q, %v", file, summary(s), err)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for file, want := range map[string]string{
		"data: /x\nlisen: ::1":       `line 2: unknown key "lisen"; the keys are advertise, allow,`,
		"allow: [10.0.0.0/33]":       `line 1: allow: "10.0.0.0/33" is not a CIDR`,
		"listen: 10.0.0.1:2049":      "with no port",
		"listen: [10.0.0.1]":         "listen takes a plain IP",
		"nfs-port: 70000":            "from 0 to 65535",
		"write-buffer: 1,5G":         "is not a size",
		"write-buffer: 1KiB":         "between 8.0 MiB and",
		"data: /a\ndata: /b":         "line 2: data is set twice",
		"data: /a\n---\nlisten: 1":   "more than one YAML document",
		"listen=10.0.0.1":            "write each setting as `key: value`",
		"data: /ok\n# b\xfcro":       "line 2 is not UTF-8",
		"data: /a\nlisten:\u00a0::1": "line 2 has a no-break space",
		"```yaml\ndata: /a\n```":     "line 1: ``` is Markdown",
		"config: other.yaml":         "unknown key",
		strings.Repeat("#", 2<<20):   "over 1 MiB",
	} {
		if _, err := resolve(t, file, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", file, err, want)
		}
	}
	if _, err := resolve(t, "", map[string]string{"NASD_ALLOW": "lan"}); err == nil || !strings.Contains(err.Error(), `NASD_ALLOW: "lan"`) {
		t.Errorf("got %v", err)
	}
}

func FuzzFile(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("repair-after: 1h 5m\nroles: [head, meta]\nweight: 3\n"))
	f.Add([]byte("\xff\xfea\x00:\x00"))
	f.Add([]byte("allow: &a [*a]\netcd: *a\n---\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if s := New(); s.load(file) == nil && (!s.Listen.IsValid() || s.DataDir == "" || s.WriteBuffer <= 0) {
			t.Fatalf("accepted settings that cannot run: %s", summary(s))
		}
	})
}
