//go:build clients

package clients

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

var screenshot = flag.String("screenshot", "", "save a picture of the dashboard, after half a minute of load, in this `FILE`")

// browser is a page in headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) browser {
	kernel.Need(t, "chromium")
	ctx, stop := chromedp.NewExecAllocator(t.Context(), append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath("chromium"),
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.IgnoreCertErrors, chromedp.WindowSize(1360, 900), chromedp.WSURLReadTimeout(time.Minute))...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	rig.Check(b.t, chromedp.Do(b.ctx, steps...))
}

func (b browser) evaluate(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	rig.Check(b.t, err)
	return text
}

// shows waits until the visible text of a part matches.
func (b browser) shows(part, pattern string) {
	b.t.Helper()
	var text string
	defer func() {
		if b.t.Failed() {
			b.t.Logf("the page has: %s", b.evaluate("document.body.innerText"))
		}
	}()
	disktest.Await(b.t, part+" shows "+pattern, func() bool {
		text = b.evaluate(fmt.Sprintf("[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText)", part))
		return regexp.MustCompile(pattern).MatchString(text)
	})
}

func (b browser) logIn(user, password string) {
	b.t.Helper()
	b.shows("#login", "Log in")
	b.evaluate(`document.getElementById("login").reset()`)
	b.do(chromedp.SendKeys("[name=user]", user), chromedp.SendKeys("[name=password]", password), chromedp.Click("#login button"))
}

// keepBusy writes and reads in a new directory until the test ends, with a pause between files.
func keepBusy(t *testing.T, c nfs3.Client, name string, pause time.Duration) {
	dir, data := rig.OK(t, c.Mkdir(c.Root, name, 0o777)).Handle, rig.Noise(1, 256<<10)
	var work sync.WaitGroup
	t.Cleanup(work.Wait)
	work.Go(func() {
		for i := 0; t.Context().Err() == nil; i++ {
			c.Remove(dir, fmt.Sprint(i-100))
			file := c.Create(dir, fmt.Sprint(i), 0o644).Handle
			c.Write(file, 0, data, nfs3.FileSync)
			c.ReadAll(file)
			c.ReadAll(file)
			time.Sleep(pause)
		}
	})
}

func TestTheDashboardShowsARunningCluster(t *testing.T) {
	const hostile = "<script>document.title=1<"
	c, b := newCluster(t), openBrowser(t)
	c[0].nasd("address", "add", "192.0.2.100/24")
	c[0].nasd("share", "set", "backup", "--quota", "20GiB", "--trash", "7d")
	c[0].addUser()
	nfs := rig.Mount(t, "tcp", netip.AddrPortFrom(c[0].Address, 2049), "/backup")
	for i, name := range []string{"photos", "mail", "builds", "home", "logs"} {
		keepBusy(t, nfs, name, time.Duration(10+40*i)*time.Millisecond)
		c[0].nasd("subtree", "move", "backup/"+name, fmt.Sprint((i+1)%3))
	}
	_, mounted := c[0].mount("backup")
	lock := func(name string) {
		rig.Up(t, exec.Command("flock", "-F", filepath.Join(mounted, name), "sh", "-c", "echo ready; exec sleep 600"))
	}
	lock("mail/index.db")

	site := fmt.Sprintf("://%v:7480/", c[0].Address)
	response, err := http.Post("http"+site+"login", "", nil)
	rig.Check(t, err)
	defer response.Body.Close()
	rig.Equal(t, "a login without TLS", response.StatusCode, http.StatusForbidden)
	b.do(chromedp.Navigate("http" + site))
	rig.Equal(t, "the address", b.evaluate("location"), "https"+site)
	b.logIn("backup", rig.Password)
	b.shows("#refusal", "no administrator")
	b.logIn("nas", regexp.MustCompile(`the password (\w+)`).FindStringSubmatch(c[0].Welcome)[1])
	for part, pattern := range map[string]string{
		"#summary": "3 of 3 nodes up", "#capacity": "iB free", "#throughput": `Write [1-9].*iB/s`, "#latency": `Median [\d.]+ ms`, "#cache": `[1-9]\d*% of reads hit`,
		"#nodes": `192.0.2.13\s+(\+ \S+\s+)?up`, "#subtrees": `(?s)Rank 1.*backup/photos\s+[1-9].*Rank 2`, "#moves": `backup/mail\s+0 → 2`,
		"#shares": "mount -t nfs 192.0.2.100:/backup", "#clients": `192.0.2.1\s+192.0.2.11\s+NFS 3`, "#locks": "backup/mail/index.db",
	} {
		b.shows(part, pattern)
	}
	if *screenshot != "" {
		time.Sleep(30 * time.Second)
		b.shows("#health", "ok")
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		rig.Check(t, cmp.Or(err, os.WriteFile(*screenshot, picture, 0o644)))
	}

	quiet(t, fmt.Sprintf("mkdir -p '%s/%s'", mounted, hostile))
	lock(hostile + "/script><img src=x>")
	c[0].nasd("subtree", "move", "backup/"+hostile, "1")
	for _, part := range []string{"#locks", "#subtrees", "#moves"} {
		b.shows(part, hostile)
	}
	rig.Equal(t, "the elements that names made", b.evaluate(`document.querySelectorAll("main script, main img").length`), "0")
	rig.Equal(t, "what came from elsewhere", b.evaluate(`performance.getEntriesByType("resource").filter(r => !r.name.startsWith(location.origin))`), "")

	_ = c[2].End(syscall.SIGKILL)
	b.shows("#problems", "node 3 .* is down")
	b.shows("#health", "degraded")
	b.do(chromedp.Click("#logout"))
	disktest.Await(t, "the form is back", func() bool {
		hidden, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`document.getElementById("login").hidden`))
		return err == nil && !hidden
	})
}
