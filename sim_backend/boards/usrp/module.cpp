// The SoapySDR driver "virtual-usrp". It forwards each call to the server in session.py.
//
// A request is one line of words, and the answer is "ok VALUES" or "error TEXT" on one line.
// Samples follow their line as complex floats, one channel after another. The device and each of
// its streams have a connection of their own, so that a stream that blocks holds up nothing else.
// Keep the requests of released.py working, and give no new one their first words.
// Only the transmit buffer is modelled here, since it must keep time to a millisecond.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <complex>
#include <cstring>
#include <deque>
#include <iterator>
#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>
#include <thread>
#include <utility>

namespace {

using std::string;
using Sample = std::complex<float>;

const string LOOPBACK = "127.0.0.1:";
const timeval TIMEOUT = {20, 0};

class Connection {
public:
    explicit Connection(int port) : socket_(socket(AF_INET, SOCK_STREAM, 0)) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        const int on = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &TIMEOUT, sizeof TIMEOUT);
        setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &TIMEOUT, sizeof TIMEOUT);
        if (connect(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            const string cause = std::strerror(errno);
            close(socket_);
            throw std::runtime_error(cause + " (`bahw air` starts virtual USRPs)");
        }
    }
    Connection(const Connection &) = delete;
    ~Connection() { close(socket_); }

    template <typename... Words> void request(const Words &...words) {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...) << '\n';
        put(line.str().data(), line.str().size());
    }

    std::istringstream answer() {
        string line;
        while (line.empty() || line.back() != '\n') {  // samples may follow, so look first
            char seen[256];
            const size_t size = checked(recv(socket_, seen, sizeof seen, MSG_PEEK));
            const size_t used = std::min<size_t>(std::find(seen, seen + size, '\n') - seen + 1, size);
            get(seen, used);
            line.append(seen, used);
        }
        if (line.rfind("ok", 0) != 0) throw std::runtime_error(line.substr(line.find(' ') + 1));
        return std::istringstream(line.substr(2));
    }

    bool has_news() const {
        pollfd watched{socket_, POLLIN, 0};
        return poll(&watched, 1, 0) > 0;
    }

    void put(const void *data, size_t size) {
        for (auto at = static_cast<const char *>(data); size;) {
            const size_t done = checked(send(socket_, at, size, MSG_NOSIGNAL));
            at += done, size -= done;
        }
    }

    void get(void *data, size_t size) {
        for (auto at = static_cast<char *>(data); size;) {
            const size_t done = checked(recv(socket_, at, size, 0));
            at += done, size -= done;
        }
    }

private:
    // After a failure the two ends are out of step, so every later call fails at once.
    size_t checked(ssize_t done) {
        if (done > 0) return done;
        if (done < 0 && errno == EINTR) return 0;
        shutdown(socket_, SHUT_RDWR);
        throw std::runtime_error("the virtual USRP does not answer");
    }

    int socket_;
};

template <typename Value> Value take(std::istringstream &&words) {
    Value value{};
    words >> value;
    return value;
}

std::vector<string> all(std::istringstream &&words) {
    return {std::istream_iterator<string>(words), {}};
}

SoapySDR::Range range(std::istringstream &&words) {
    double low = 0, high = 0;
    words >> low >> high;
    return {low, high};
}

// The clock of Python's time.monotonic.
long long now_ns() {
    timespec now;
#ifdef __APPLE__
    clock_gettime(CLOCK_UPTIME_RAW, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

void sleep_until(long long time_ns) {
    std::this_thread::sleep_for(std::chrono::nanoseconds(time_ns - now_ns()));
}

// The device's transmit buffer, which drains on the host's clock. The server hears of each start
// and stop, and a second connection tells it until when the buffer will last.
class Buffer {
public:
    Buffer(Connection &server, int port, size_t channels, std::istringstream &&facts)
        : server_(server), follower_(port), channels_(channels) {
        facts >> depth_ >> alignment_ >> most_ >> packet_ >> packets_in_flight_ >> rate_hz_;
        follower_.request("follow");
        follower_.answer();
    }

    // As in UHD, the timeout applies to each wait for room and not to the whole call.
    int write(const Sample *const *data, size_t samples, int flags, long long stamp_ns,
              long long timeout_ns) {
        if (samples % alignment_) throw std::runtime_error("the samples are not aligned for DRAM");
        look();
        const bool ends = flags & SOAPY_SDR_END_BURST && !packet_;
        const bool silent = std::all_of(data, data + channels_, [&](const Sample *channel) {
            return std::all_of(channel, channel + samples, [](Sample x) { return x == 0.f; });
        });
        if (silent && flags & SOAPY_SDR_END_BURST) {
            if (ends) end();
            return samples;
        }
        const bool same = continues(data, samples);
        if (!dropping_ && !(same && playing_) && !play(same ? nullptr : data, samples, flags, stamp_ns))
            return sleep_until(now_ns() + timeout_ns), SOAPY_SDR_TIMEOUT;
        size_t taken = 0;
        for (const size_t most = std::min(samples, most_); taken < most;) {
            const size_t part = std::min(most - taken, depth_ / 4);
            // Until a timed burst starts, the buffer holds its samples and not the wait.
            const long long drained_ns = dry_ns_ - lasts_ns(depth_ - part);
            const long long room_ns = timed_ && drained_ns <= starts_ns_ ? 0 : drained_ns;
            const bool in_time = room_ns <= now_ns() + timeout_ns;
            sleep_until(in_time ? room_ns : now_ns() + timeout_ns);
            if (!in_time) break;
            if (!dropping_ && !playing_ && !play(nullptr, 0, 0, 0)) break;
            if (playing_) add(part);
            taken += part;
        }
        if (!block_.empty()) position_ = (position_ + taken) % (block_.size() / channels_);
        if (ends && taken == samples) end();
        return taken ? int(taken) : SOAPY_SDR_TIMEOUT;
    }

    int status(int &flags, long long timeout_ns) {
        if (!has_messages_) return SOAPY_SDR_NOT_SUPPORTED;
        look();
        if (messages_.empty() && timeout_ns) {
            sleep_until(std::min(now_ns() + timeout_ns, playing_ || ending_ ? dry_ns_ : NEVER));
            look();
        }
        if (messages_.empty()) return SOAPY_SDR_TIMEOUT;
        const int code = messages_.front();
        messages_.pop_front();
        flags = code ? 0 : SOAPY_SDR_END_BURST;
        return code;
    }

    // A device that moves whole packets has no bursts, and stops when it is told to.
    void deactivate() {
        if (packet_ && started_) stop(0), started_ = false;
    }

private:
    static constexpr long long NEVER = 1LL << 62;

    long long lasts_ns(size_t samples) const { return samples * 1e9 / rate_hz_; }
    long long delay_ns() const { return lasts_ns(packet_ * packets_in_flight_); }

    bool continues(const Sample *const *data, size_t samples) const {
        const size_t length = block_.size() / channels_;
        bool same = position_ + samples == length;
        for (size_t channel = 0; same && channel < channels_; channel++)
            same = !std::memcmp(&block_[channel * length + position_], data[channel],
                                samples * sizeof(Sample));
        return same;
    }

    // Without `data`, the last block plays again. It follows what is still queued.
    bool play(const Sample *const *data, size_t samples, int flags, long long stamp_ns) {
        if (data) {
            block_.clear(), position_ = 0;
            for (size_t channel = 0; channel < channels_; channel++)
                block_.insert(block_.end(), data[channel], data[channel] + samples);
        }
        if (draining_) stop(dry_ns_);
        timed_ = flags & SOAPY_SDR_HAS_TIME;
        const bool queued = dry_ns_ > now_ns();
        const long long from_ns = queued ? dry_ns_ : packet_ ? now_ns() : 0;
        if (packet_ && !started_) tell(SOAPY_SDR_UNDERFLOW);  // its first packets were empty
        server_.request("play", data ? samples : 0, from_ns ? from_ns + delay_ns() : 0, flags, stamp_ns);
        if (data) server_.put(block_.data(), block_.size() * sizeof(Sample));
        int code = 0;
        long long start_ns = 0;
        auto answer = server_.answer();
        if (answer >> code; code == SOAPY_SDR_TIMEOUT) return false;
        answer >> turn_ >> start_ns >> rate_hz_ >> has_messages_;
        started_ = true, ending_ = false;
        playing_ = !code, dropping_ = code;  // a late burst is dropped up to its end
        if (code) tell(code);
        // The time that the server took is not the device's, so it does not drain the buffer.
        else dry_ns_ = start_ns && !packet_ ? start_ns : std::max(dry_ns_, now_ns());
        fresh_ = true, starts_ns_ = dry_ns_;
        return true;
    }

    // The clock is read after the report, so this runs dry whenever the server does, unless the
    // report is held up on its way. The server then says so.
    void add(size_t samples) {
        const long long was_ns = dry_ns_;
        if (fresh_ && !timed_) dry_ns_ = std::max(dry_ns_, now_ns());
        dry_ns_ += lasts_ns(samples);
        const long long report[] = {turn_, dry_ns_ + delay_ns()};
        follower_.put(report, sizeof report);
        if (!fresh_ && now_ns() > was_ns) dry_ns_ = was_ns, underflow();
        fresh_ = false;
    }

    void look() {
        while (follower_.has_news()) {
            int code = 0;
            follower_.get(&code, sizeof code);
            if (code == SOAPY_SDR_TIMEOUT) playing_ = false;  // it has stalled
            else if (code <= 0) tell(code);
            else if (code == turn_ && playing_) dry_ns_ = std::min(dry_ns_, now_ns()), underflow();
        }
        if (now_ns() <= dry_ns_) return;
        if (draining_) stop(dry_ns_);
        if (ending_) ending_ = false, tell(0);
        if (playing_ && !fresh_) underflow();
    }

    void underflow() { tell(SOAPY_SDR_UNDERFLOW), stop(dry_ns_ + delay_ns()); }

    void end() {
        draining_ = playing_;
        if (playing_ && timed_) stop(dry_ns_);  // ahead of time, to be exact to the sample
        ending_ = !dropping_, playing_ = dropping_ = false, position_ = 0;
    }

    void stop(long long time_ns) {
        playing_ = draining_ = false;
        server_.request("stop", time_ns);
        server_.answer();
    }

    // A HackRF has one flag where others have a queue.
    void tell(int code) {
        if (messages_.size() < (packet_ ? 1 : 1000)) messages_.push_back(code);
    }

    Connection &server_, follower_;
    size_t channels_, depth_ = 0, alignment_ = 1, most_ = 0, packet_ = 0, packets_in_flight_ = 0;
    std::vector<Sample> block_;  // [channel, sample]; one that is written again is not sent again
    size_t position_ = 0;
    double rate_hz_ = 1;
    long long turn_ = 0, starts_ns_ = 0, dry_ns_ = 0;
    bool started_ = false, playing_ = false, timed_ = false, has_messages_ = true;
    bool fresh_ = false;     // no samples have been added since it began to play
    bool ending_ = false;    // the burst's end is queued, and not yet acknowledged
    bool draining_ = false;  // the server has not yet been told of that end
    bool dropping_ = false;  // the burst was late
    std::deque<int> messages_;  // 0 is the end of a burst
};

struct Flow {
    Flow(int port, size_t channels) : connection(port), channels(channels) {}
    Connection connection;
    size_t channels;
    std::unique_ptr<Buffer> buffer;  // if it transmits
};

Flow &flow(SoapySDR::Stream *stream) { return *reinterpret_cast<Flow *>(stream); }

class VirtualUsrp : public SoapySDR::Device {
public:
    explicit VirtualUsrp(int port) : port_(port), control_(port) {
        ask("take") >> driver_key_ >> channels_ >> has_clock_ >> is_usrp_;
    }

    string getDriverKey() const override { return driver_key_; }
    string getHardwareKey() const override { return "virtual USRP"; }
    SoapySDR::Kwargs getHardwareInfo() const override {
        SoapySDR::Kwargs info{{"fw_version", "1.0"}};
        if (driver_key_ == "x300") info["rx0_subdev_name"] = "UBX RX";
        return info;
    }
    size_t getNumChannels(const int) const override { return channels_; }

    void setClockSource(const string &name) override { ask("clock_source", name); }
    void setTimeSource(const string &name) override { ask("time_source", name); }
    std::vector<string> listSensors() const override {
        return is_usrp_ ? std::vector<string>{"ref_locked"} : std::vector<string>{};
    }
    string readSensor(const string &) const override { return take<string>(ask("locked")); }
    bool hasHardwareTime(const string &what) const override { return has_clock_ && what.empty(); }
    long long getHardwareTime(const string &) const override { return take<long long>(ask("time")); }
    void setHardwareTime(const long long time_ns, const string &what) override {
        if (what == "CMD") stamp_ns_ = time_ns;
        else ask("time", time_ns);
    }

    std::vector<string> listAntennas(const int way, const size_t) const override {
        return all(ask("antennas", way));
    }
    void setAntenna(const int way, const size_t channel, const string &name) override {
        ask("antenna", way, channel, name);
    }
    SoapySDR::Range getGainRange(const int way, const size_t) const override {
        return range(ask("gains", way));
    }
    void setGain(const int way, const size_t channel, const double gain) override {
        ask("set", "gain", way, channel, gain, stamp_ns_);
    }
    void setFrequency(const int way, const size_t channel, const double frequency,
                      const SoapySDR::Kwargs &) override {
        ask("set", "frequency", way, channel, frequency, stamp_ns_);
    }
    double getFrequency(const int way, const size_t channel) const override {
        return take<double>(ask("get", "frequency", way, channel));
    }
    void setSampleRate(const int way, const size_t channel, const double rate) override {
        ask("set", "rate", way, channel, rate, stamp_ns_);
    }
    double getSampleRate(const int way, const size_t channel) const override {
        return take<double>(ask("get", "rate", way, channel));
    }
    void setBandwidth(const int way, const size_t channel, const double bandwidth) override {
        ask("set", "bandwidth", way, channel, bandwidth, stamp_ns_);
    }

    std::vector<string> listGPIOBanks() const override { return all(ask("banks")); }
    void writeGPIO(const string &bank, const unsigned value, const unsigned mask) override {
        ask("gpio", bank, value, mask, stamp_ns_);
    }
    void writeGPIODir(const string &bank, const unsigned value, const unsigned mask) override {
        writeGPIO(bank + ":DDR", value, mask);
    }

    SoapySDR::Stream *setupStream(const int way, const string &format,
                                  const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &given) override {
        if (format != "CF32") throw std::runtime_error("only CF32 is supported");
        std::ostringstream numbers;
        for (const size_t channel : channels) numbers << channel << ' ';
        const bool through_dram = given.count("streamer") && given.at("streamer") == "replay_buffered";
        auto made = std::make_unique<Flow>(port_, channels.size());
        made->connection.request("open", way, through_dram, numbers.str());
        auto facts = made->connection.answer();
        if (way == SOAPY_SDR_TX)
            made->buffer = std::make_unique<Buffer>(made->connection, port_, channels.size(), std::move(facts));
        return reinterpret_cast<SoapySDR::Stream *>(made.release());
    }
    void closeStream(SoapySDR::Stream *stream) override { delete &flow(stream); }

    int activateStream(SoapySDR::Stream *stream, const int flags, const long long timeNs,
                       const size_t samples) override {
        if (flow(stream).buffer) return 0;
        flow(stream).connection.request("activate", flags, timeNs, samples);
        return take<int>(flow(stream).connection.answer());
    }
    int deactivateStream(SoapySDR::Stream *stream, const int, const long long) override {
        if (flow(stream).buffer) return flow(stream).buffer->deactivate(), 0;
        flow(stream).connection.request("deactivate");
        return take<int>(flow(stream).connection.answer());
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, const size_t samples, int &flags,
                   long long &timeNs, const long timeoutUs) override {
        Connection &connection = flow(stream).connection;
        connection.request("read", samples, timeoutUs);
        int code = 0;
        connection.answer() >> code >> flags >> timeNs;
        if (code > 0 && size_t(code) > samples) throw std::runtime_error("too many samples");
        for (size_t channel = 0; code > 0 && channel < flow(stream).channels; channel++)
            connection.get(buffers[channel], code * sizeof(Sample));
        return code;
    }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, const size_t samples,
                    int &flags, const long long timeNs, const long timeoutUs) override {
        const auto data = reinterpret_cast<const Sample *const *>(buffers);
        const int given = std::exchange(flags, 0);
        return flow(stream).buffer->write(data, samples, given, timeNs, 1000LL * timeoutUs);
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &,
                         const long timeoutUs) override {
        if (!flow(stream).buffer) return SOAPY_SDR_NOT_SUPPORTED;
        return flow(stream).buffer->status(flags, 1000LL * timeoutUs);
    }

private:
    template <typename... Words> std::istringstream ask(const Words &...words) const {
        const std::lock_guard<std::mutex> turn(mutex_);
        control_.request(words...);
        return control_.answer();
    }

    int port_;
    mutable Connection control_;
    mutable std::mutex mutex_;
    string driver_key_;
    size_t channels_ = 0;
    bool has_clock_ = false, is_usrp_ = false;
    std::atomic<long long> stamp_ns_{0};  // for every thread's commands, as in UHD
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &given) {
    const auto driver = given.find("driver");
    if (driver == given.end() || driver->second != "virtual-usrp") return {};
    return {given};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &given) {
    const auto address = given.find("addr");
    if (address == given.end() || address->second.rfind(LOOPBACK, 0) != 0)
        throw std::runtime_error("a virtual USRP needs addr=" + LOOPBACK + "PORT");
    return new VirtualUsrp(std::stoi(address->second.substr(LOOPBACK.size())));
}

const SoapySDR::Registry registry("virtual-usrp", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
