from mailer import send_receipt


def test_a_receipt_survives_two_passing_failures(postern):
    customer = postern.failing(451, times=2)
    send_receipt(postern.smtp_host, postern.smtp_port, to=customer)
    mail = postern.wait_for_mail(to=customer)
    assert mail.subject == "Your receipt"
    assert postern.tries(customer) == 3
